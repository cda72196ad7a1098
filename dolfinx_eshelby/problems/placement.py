"""Which inclusions lie in the body, and quadrature over the part inside for those that are cut."""

import functools
import math
from typing import NamedTuple

import numpy as np

from dolfinx_eshelby.elements.cells import Cells
from dolfinx_eshelby.elements.facet_moments import close_pairs
from dolfinx_eshelby.elements.pair_rules import rule_book
from dolfinx_eshelby.micromechanics.ball import Rule
from dolfinx_eshelby.micromechanics.inclusions import Inclusions
from dolfinx_eshelby.micromechanics.shapes import Shapes, shapes_of
from dolfinx_eshelby.runtime.arrays import Floats, Ints

# An inclusion that passes the boundary by less than this in m² only touches it.
_TOUCH = 1e-8
# Breaks ties between facets in the same way on every partition.
_ASKEW = np.array([0.3247179572, 0.5698402910, 0.7548776662])

_gauss = functools.cache(np.polynomial.legendre.leggauss)


class Cap(NamedTuple):
    """A box that bounds the part of an inclusion's unit ball in the body.

    Attributes:
        frame: The box's axes, as rows (3, 3). The last is normal to the main cut.
        bounds: Its limits (3, 2) along them.
    """

    frame: Floats
    bounds: Floats

    def rule(self, order: int) -> Rule:
        """A nested Gauss rule on the ball within the box, weighted by share of the ball's volume."""
        (x0, x1), (y0, y1), (z0, z1) = self.bounds
        aside = np.hypot(*np.clip(0.0, *self.bounds[:2].T))
        reach = math.sqrt(max(1 - aside**2, 0.0))
        z, dz = _between(np.array(max(z0, -reach)), np.array(min(z1, reach)), order)
        radius = np.sqrt(np.maximum(1 - z**2, 1e-300))
        angle, turn = _between(
            *(np.arcsin(np.clip(y / radius, -1, 1)) for y in (y0, y1)), order + 2
        )
        y, half = radius[:, None] * np.sin(angle), radius[:, None] * np.cos(angle)
        x, dx = _between(np.maximum(x0, -half), np.minimum(x1, half), order)
        points = np.stack(np.broadcast_arrays(x, y[..., None], z[:, None, None]), axis=-1)
        weights = dx * (half * turn * dz[:, None])[..., None] * 3 / (4 * np.pi)
        return Rule(points[weights > 0] @ self.frame, weights[weights > 0])


def _between(low: Floats, high: Floats, order: int) -> tuple[Floats, Floats]:
    nodes, weights = _gauss(order)
    half = np.maximum(high - low, 0.0)[..., None] / 2
    return low[..., None] + half * (1 + nodes), half * weights


def _bounding_cap(triangles: Floats, distances: Floats) -> Cap:
    """The box around the sections of boundary triangles (n, 3, 3) with the unit ball."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    bias = 1e-6 * np.abs(normals @ _ASKEW)
    main = normals[np.argmin(distances - bias)]
    across = np.cross(main, np.vstack([normals, 1e-3 * _ASKEW, 1e-4 * np.roll(_ASKEW, 1)]))
    lengths = np.linalg.norm(across, axis=1)
    first = across[np.argmax(lengths + np.append(bias, [0, 0]))]
    first /= np.linalg.norm(first)
    frame = np.array([first, np.cross(main, first), main])

    heights, slopes = (normals * triangles[:, 0]).sum(axis=1, keepdims=True), normals @ frame.T
    widths = np.sqrt(np.maximum(1 - heights**2, 0) * np.maximum(1 - slopes**2, 0))
    low = np.maximum(heights * slopes - widths, (triangles @ frame.T).min(axis=1)).min(axis=0)
    high = np.minimum(heights * slopes + widths, (triangles @ frame.T).max(axis=1)).max(axis=0)
    return Cap(frame, np.column_stack([low, high]))


def _caps(cells: Cells, shapes: Shapes) -> dict[int, Cap]:
    """The caps of the inclusions that the boundary cuts, the same on every rank."""
    triangles = cells.triangles[cells.exterior]
    facets, rows, found = close_pairs(triangles, shapes, rule_book(0, 0, 1.0))
    cut = found[:, 0] < 1 - _TOUCH
    own = rows[cut], shapes.ball_points(rows[cut], triangles[facets[cut]]), found[cut, 0]
    rows, triangles, distances = map(np.concatenate, zip(*cells.comm.allgather(own), strict=True))
    order = np.argsort(rows, kind="stable")
    rows, starts = np.unique(rows[order], return_index=True)
    caps = [_bounding_cap(triangles[part], distances[part]) for part in np.split(order, starts)[1:]]

    # The part inside reaches furthest either on the boundary or at a pole of the ball.
    sides = np.array([-1.0, 1.0])
    poles = np.array([cap.frame[:, None] * sides[:, None] for cap in caps]).reshape(-1, 6, 3)
    inside = cells.locator.contains(shapes.positions(rows, poles).reshape(-1, 3)).reshape(-1, 3, 2)
    return {
        int(row): Cap(cap.frame, np.where(reached, sides, cap.bounds))
        for row, cap, reached in zip(rows, caps, inside, strict=True)
    }


class Placement:
    """The inclusions that have a part in the body. Collective.

    Attributes:
        rows: Their indices in the user's set.
        inclusions: They themselves. Everything else here counts in these.
        shapes: Their geometry.
        cut: Those that the boundary cuts.
        volumes: The volume of each in the body.

    Raises:
        ValueError: There are inclusions, and all miss the body.
    """

    def __init__(self, cells: Cells, inclusions: Inclusions) -> None:
        locator = self._locator = cells.locator
        self.shapes = shapes_of(inclusions)
        caps = self._caps = _caps(cells, self.shapes) if len(inclusions) else {}
        shares = locator.contains(inclusions.centers).astype(np.float64)
        for row, rule in self._volume_rules(4).items():
            shares[row] = rule.weights.sum()
        self.rows = np.flatnonzero(shares > 0)
        if len(inclusions) and not len(self.rows):
            boxes = locator.rank_boxes
            raise ValueError(
                f"All inclusions miss the body: their centres span {inclusions.centers.min(axis=0)} "
                f"to {inclusions.centers.max(axis=0)}, and the mesh {boxes[:, 0].min(axis=0).round(8)} "
                f"to {boxes[:, 1].max(axis=0).round(8)}. Check the units; see Inclusions.scaled."
            )
        self.inclusions, self.shapes = inclusions[self.rows], self.shapes.select(self.rows)
        self.volumes = (shares * inclusions.volumes)[self.rows]
        self._caps = {k: caps[row] for k, row in enumerate(self.rows) if row in caps}
        self.cut: Ints = np.array(list(self._caps), dtype=np.int64)

    def _volume_rules(self, order: int) -> dict[int, Rule]:
        """The caps' rules less their points outside the body; finer where few points are left."""
        rules: dict[int, Rule] = {}
        pending = list(self._caps)
        for trial_order in (order, max(2 * order, 12), 24):
            trials = [self._caps[row].rule(trial_order) for row in pending]
            points = [
                self.shapes.positions(np.array([row]), rule.points)[0]
                for row, rule in zip(pending, trials, strict=True)
            ]
            inside = self._locator.contains(np.concatenate([np.empty((0, 3)), *points]))
            kept = np.split(inside, np.cumsum([len(part) for part in points]))
            for row, rule, mask in zip(pending, trials, kept, strict=False):
                rules[row] = Rule(rule.points[mask], rule.weights[mask])
            pending = [row for row in pending if 2 * len(rules[row].weights) < order**3]
        return rules

    def cap_rules(self, order: int) -> dict[int, Rule]:
        """Rules for the mean over each cut inclusion's part in the body. Collective."""
        rules = self._volume_rules(order)
        return {
            row: Rule(points, weights / weights.sum()) for row, (points, weights) in rules.items()
        }
