"""Sums the fields of all inclusions at fixed points, for eigenstrains that change."""

import functools
import math
from typing import Any

import numpy as np

from dolfinx_eshelby.micromechanics import ball, monomials
from dolfinx_eshelby.micromechanics.fields import POINT_SIZE, VALUE_SIZE
from dolfinx_eshelby.micromechanics.shapes import Shapes
from dolfinx_eshelby.micromechanics.sources import Emitter, Sources, add_field, clear_values
from dolfinx_eshelby.micromechanics.summation.expansions import (
    Layout,
    layout_of,
    sweep,
    translation_kernel,
)
from dolfinx_eshelby.micromechanics.summation.leaves import add_local_field, leaf_multipoles
from dolfinx_eshelby.micromechanics.summation.traversal import interaction_lists
from dolfinx_eshelby.runtime.arrays import Floats, Ints
from dolfinx_eshelby.runtime.jit import inline, kernel
from dolfinx_eshelby.runtime.simd import WIDTH, LaneArray, floats, lanes, scratch, tail, to_blocks
from dolfinx_eshelby.runtime.threads import parallel_for
from dolfinx_eshelby.runtime.tree import Tree, build_tree, node_balls

DEFAULT_TOLERANCE = 5e-4
# Up to this many inclusions, and below this tolerance, the direct sum is the cheaper.
_DIRECT_COUNT = 256
_DIRECT_TOLERANCE = 1e-9
_SOURCE_LEAF = 6
_LEAF_BLOCKS = 2.0
_DIRECT_CHUNK = 64


def require_tolerance(tolerance: float) -> None:
    """Raise a ValueError unless fields can be summed to this tolerance."""
    if not isinstance(tolerance, int | float | np.floating) or not 0 <= tolerance <= 0.1:
        raise ValueError(f"tolerance is {tolerance!r}; pass a number from 0 (direct sums) to 0.1.")


def _expansion_settings(tolerance: float) -> tuple[int, float]:
    """The order and the opening ratio that meet a tolerance, from a fit to measured errors.

    The error is largest on a lattice of equal spheres, where it is `0.03 opening^(order - 2)`.
    """
    order = min(max(round(2.5 - 2 * math.log10(tolerance)), 7), 16)
    return order, min(0.75, (tolerance / 0.03) ** (1 / (order - 2)))


def _levels(tree: Tree) -> list[Ints]:
    """The nodes that have children, for each depth."""
    levels, nodes = [], np.zeros(1, dtype=np.int64)
    while len(parents := nodes[tree.nodes[nodes, 2] >= 0]):
        levels.append(parents)
        nodes = (tree.nodes[parents, 2:] + np.arange(2)).ravel()
    return levels


class Summation:
    """The inclusions' side of the sum.

    Args:
        shapes: The ellipsoids.
        nu: The matrix's Poisson ratio.
        degree: The degree of the eigenstrains.
        tolerance: The error allowed in the summed strain, relative to its root mean square.
    """

    def __init__(self, shapes: Shapes, nu: float, degree: int, tolerance: float) -> None:
        self.shapes, self.nu, self.degree, self.tolerance = shapes, nu, degree, tolerance
        self.direct = len(shapes.sizes) <= _DIRECT_COUNT or tolerance < _DIRECT_TOLERANCE
        self.emit = Emitter(shapes, nu, degree, 1e-13 if self.direct else 1e-2 * tolerance)
        if not self.direct:
            order, self.opening = _expansion_settings(tolerance)
            self.layout = layout_of(order)
            self.tree = build_tree(shapes.centers, _SOURCE_LEAF)
            balls = node_balls(self.tree, shapes.centers, shapes.sizes)
            self.unit = float(balls[0, 3])
            self.balls = balls / self.unit
            points, weights = ball.ball_rule(order + degree - 3)
            weighted = weights[:, None] * monomials.evaluate(points, degree)
            self._rule = to_blocks(np.hstack([points, weighted]), fill=0.0)

    def multipoles(self, sources: Sources, comm: Any = None) -> Floats:
        """The multipole (nodes, R, terms, 4) of every node.

        With an MPI communicator this is collective: each rank expands a share of the leaves.
        """
        nodes, layout = self.tree.nodes, self.layout
        out = np.zeros((len(nodes), sources.records.shape[1], len(layout.kept), 4))
        rank, size = (0, 1) if comm is None else (comm.rank, comm.size)
        shares = np.array_split(np.flatnonzero(nodes[:, 2] < 0), size)
        where = shares[rank], self.tree, self.balls, self.unit
        parallel_for(leaf_multipoles, len(shares[rank]), *where, sources, self._rule, layout, out)
        if size > 1:
            leaves = np.concatenate(shares)
            gathered = np.empty((len(leaves), *out.shape[1:]))
            comm.Allgatherv(out[shares[rank]], (gathered, [len(s) * out[0].size for s in shares]))
            out[leaves] = gathered
        for parents in reversed(_levels(self.tree)):
            parallel_for(sweep, len(parents), parents, nodes, self.balls, layout, False, out)
        return out


class Field:
    """The field of given eigenstrains, ready to be summed anywhere.

    Args:
        summation: The inclusions.
        eigenstrain: Global Mandel coefficients (N, R, count(degree), 6) of `ball.basis`.
    """

    def __init__(self, summation: Summation, eigenstrain: Floats) -> None:
        self.summation, self.eigenstrain = summation, eigenstrain
        self.cases = eigenstrain.shape[1]
        self.sources = summation.emit(eigenstrain)

    def eigenstrain_at(self, hosts: Ints, points: Floats) -> Floats:
        """The eigenstrain (n, R, 6) at points (n, 3), each in the inclusion that `hosts` names."""
        positions = self.summation.shapes.ball_points(hosts, points[:, None])[:, 0]
        out = np.zeros((len(hosts), self.cases, 6))
        for k, values in enumerate(ball.basis(positions, self.summation.degree).T):
            out += values[:, None, None] * self.eigenstrain[hosts, :, k]
        return out

    @functools.cached_property
    def multipoles(self) -> Floats:
        """See `Summation.multipoles`."""
        return self.summation.multipoles(self.sources)


@inline
def _scatter(rows: Ints, values: LaneArray, hosts: LaneArray, out: tuple[Floats, Ints]) -> None:
    """Copy blocks of values and hosts to the rows of the two arrays `out`."""
    size = out[0].shape[1]
    for k in range(len(rows)):
        block, lane = divmod(k, WIDTH)
        out[1][rows[k]] = floats(hosts)[k]
        for c in range(size):
            out[0][rows[k], c] = floats(values)[(size * block + c) * WIDTH + lane]


@kernel
def _sum_directly(
    start: int,
    stop: int,
    order: Ints,
    points: Floats,
    sources: Sources,
    with_displacement: bool,
    out: tuple[Floats, Ints],
) -> None:
    """Sum all inclusions at ranges of blocks of points."""
    count, cases, _ = sources.records.shape
    most = _DIRECT_CHUNK // WIDTH
    values, hosts = scratch(most * cases * VALUE_SIZE), scratch(most)
    for begin in range(start, stop, most):
        blocks = min(most, stop - begin)
        clear_values(blocks, cases, values, hosts)
        for j in range(count):
            add_field(sources, j, with_displacement, lanes(points[begin]), blocks, values, hosts)
        _scatter(order[WIDTH * begin : WIDTH * (begin + blocks)], values, hosts, out)


@kernel
def _sum_in_leaves(
    start: int,
    stop: int,
    targets: tuple[Ints, Tree, Floats, Floats, int],
    near: tuple[Ints, Ints],
    inclusions: tuple[Tree, float, float, Layout],
    sources: Sources,
    locals_: Floats,
    with_displacement: bool,
    out: tuple[Floats, Ints],
) -> None:
    """Sum each target leaf's near inclusions and its local expansion."""
    leaves, tree, balls, points, leaf_size = targets
    source_tree, unit, nu, layout = inclusions
    cases = sources.records.shape[1]
    values, hosts = scratch(leaf_size // WIDTH * cases * VALUE_SIZE), scratch(leaf_size // WIDTH)
    for leaf in leaves[start:stop]:
        begin, end = tree.nodes[leaf, 0], tree.nodes[leaf, 1]
        here = tail(lanes(points), POINT_SIZE * (begin // WIDTH))
        blocks = (end - begin + WIDTH - 1) // WIDTH
        clear_values(blocks, cases, values, hosts)
        for node in near[1][near[0][leaf] : near[0][leaf + 1]]:
            for j in source_tree.order[source_tree.nodes[node, 0] : source_tree.nodes[node, 1]]:
                add_field(sources, j, with_displacement, here, blocks, values, hosts)
        add_local_field(locals_[leaf], balls[leaf], unit, nu, layout, here, blocks, values)
        _scatter(tree.order[begin:end], values, hosts, out)


class Targets:
    """The points' side of the sum.

    Args:
        summation: The inclusions.
        points: Shape (n, 3).
        left_out: For each point, an inclusion that it lies in and whose field is not to be summed.
    """

    def __init__(self, summation: Summation, points: Floats, left_out: Ints | None = None) -> None:
        self._summation, self._count = summation, len(points)
        self._direct = summation.direct or self._count <= WIDTH
        self._order = np.arange(self._count)
        if not self._direct:
            # This balances the near sums, which grow with the leaves, against the translations.
            blocks = _LEAF_BLOCKS * math.sqrt(self._count / len(summation.shapes.sizes))
            self._leaf_size = WIDTH * min(max(round(blocks), 2), 96)
            self._tree = build_tree(points, self._leaf_size, WIDTH)
            self._order = self._tree.order
            self._balls = node_balls(self._tree, points, np.zeros(self._count)) / summation.unit
            trees = self._tree.nodes, self._balls, summation.tree.nodes, summation.balls
            self._near, self._far = interaction_lists(*trees, summation.opening)
        left_out = np.full(self._count, -1) if left_out is None else left_out
        self._points = to_blocks(np.column_stack([points, left_out])[self._order])

    def _local_expansions(self, field: Field) -> Floats:
        nodes, balls, layout = self._tree.nodes, self._balls, self._summation.layout
        out = np.empty((len(nodes), *field.multipoles.shape[1:]))
        where = self._far, balls, self._summation.balls, layout
        parallel_for(translation_kernel(layout.order), len(nodes), *where, field.multipoles, out)
        for parents in _levels(self._tree):
            parallel_for(sweep, len(parents), parents, nodes, balls, layout, True, out)
        return out

    def sum(
        self, field: Field, *, with_displacement: bool = True, label: str | None = None
    ) -> tuple[Floats, Ints]:
        """The values (n, R, 9), as `fields` defines them, and the inclusion (n,) at each point.

        The matrix counts as inclusion -1. A `label` asks for a progress bar.
        """
        out = np.empty((self._count, field.cases * VALUE_SIZE)), np.empty(self._count, np.int64)
        summation = self._summation
        if self._direct:
            arguments = self._order, self._points, field.sources, with_displacement, out
            parallel_for(_sum_directly, len(self._points), *arguments, label=label)
        else:
            leaves = np.flatnonzero(self._tree.nodes[:, 2] < 0)
            targets = leaves, self._tree, self._balls, self._points, self._leaf_size
            inclusions = summation.tree, summation.unit, summation.nu, summation.layout
            fields = field.sources, self._local_expansions(field), with_displacement, out
            parallel_for(
                _sum_in_leaves, len(leaves), targets, self._near, inclusions, *fields, label=label
            )
        return out[0].reshape(self._count, field.cases, VALUE_SIZE), out[1]
