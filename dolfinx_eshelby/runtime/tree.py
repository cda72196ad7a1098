"""A binary tree that halves a set of points along its longest side."""

from typing import NamedTuple

import numpy as np

from dolfinx_eshelby.runtime.arrays import Floats, Ints
from dolfinx_eshelby.runtime.jit import helper, kernel


class Tree(NamedTuple):
    """Nodes in breadth-first order, the root first.

    Attributes:
        order: The items (n,), arranged so that each node's are adjacent.
        nodes: For each node (m, 3): its start and stop in `order`, and its first child, or -1.
            The second child follows the first.
    """

    order: Ints
    nodes: Ints


@helper
def _longest_side(points: Floats, order: Ints, start: int, stop: int) -> int:
    best, longest = 0, -1.0
    for axis in range(3):
        low, high = np.inf, -np.inf
        for k in range(start, stop):
            low, high = min(low, points[order[k], axis]), max(high, points[order[k], axis])
        if high - low > longest:
            best, longest = axis, high - low
    return best


@helper
def _select(points: Floats, axis: int, order: Ints, left: int, right: int, middle: int) -> None:
    """Hoare's selection: no item before `middle` lies further along the axis than one after."""
    while left < right:
        pivot, i, j = points[order[middle], axis], left, right
        while i <= j:
            while points[order[i], axis] < pivot:
                i += 1
            while points[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            left = i
        if i > middle:
            right = j


@kernel
def _split(points: Floats, leaf_size: int, granule: int, order: Ints, nodes: Ints) -> int:
    node, count = 0, 1
    while node < count:
        start, stop = nodes[node, 0], nodes[node, 1]
        if stop - start > leaf_size:
            middle = start + (stop - start + granule) // (2 * granule) * granule
            _select(
                points, _longest_side(points, order, start, stop), order, start, stop - 1, middle
            )
            nodes[node, 2] = count
            nodes[count, 0], nodes[count, 1] = start, middle
            nodes[count + 1, 0], nodes[count + 1, 1] = middle, stop
            count += 2
        node += 1
    return count


def build_tree(points: Floats, leaf_size: int, granule: int = 1) -> Tree:
    """The tree of points (n, 3). Leaves start at multiples of `granule`, as is `leaf_size`."""
    order = np.arange(len(points))
    nodes = np.full((8 * len(points) // leaf_size + 3, 3), -1)
    nodes[0, :2] = 0, len(points)
    if len(points) <= leaf_size:
        return Tree(order, nodes[:1])
    count = _split(np.array(points, order="C"), leaf_size, granule, order, nodes)
    return Tree(order, nodes[:count].copy())


@kernel
def _fill_boxes(tree: Tree, lower: Floats, upper: Floats, boxes: Floats) -> None:
    for node in range(len(boxes) - 1, -1, -1):
        child = tree.nodes[node, 2]
        for axis in range(3):
            low, high = np.inf, -np.inf
            if child < 0:
                for k in range(tree.nodes[node, 0], tree.nodes[node, 1]):
                    item = tree.order[k]
                    low, high = min(low, lower[item, axis]), max(high, upper[item, axis])
            else:
                low = min(boxes[child, 0, axis], boxes[child + 1, 0, axis])
                high = max(boxes[child, 1, axis], boxes[child + 1, 1, axis])
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high


def node_boxes(tree: Tree, lower: Floats, upper: Floats) -> Floats:
    """The corners (m, 2, 3) of the box around each node, from the corners (n, 3) of its items."""
    boxes = np.empty((len(tree.nodes), 2, 3))
    _fill_boxes(tree, np.ascontiguousarray(lower), np.ascontiguousarray(upper), boxes)
    return boxes


@kernel
def _fill_radii(tree: Tree, centers: Floats, radii: Floats, balls: Floats) -> None:
    for node in range(len(balls)):
        for k in range(tree.nodes[node, 0], tree.nodes[node, 1]):
            square = 0.0
            for axis in range(3):
                square += (centers[k, axis] - balls[node, axis]) ** 2
            balls[node, 3] = max(balls[node, 3], np.sqrt(square) + radii[k])


def node_balls(tree: Tree, centers: Floats, radii: Floats) -> Floats:
    """The centre and radius (m, 4) of a ball around each node, from those of its items."""
    boxes = node_boxes(tree, centers - radii[:, None], centers + radii[:, None])
    balls = np.column_stack([boxes.mean(axis=1), np.zeros(len(boxes))])
    _fill_radii(tree, centers[tree.order], radii[tree.order], balls)
    return balls


def levels(tree: Tree) -> list[Ints]:
    """The nodes that have children, for each depth."""
    levels, nodes = [], np.zeros(1, dtype=np.int64)
    while len(parents := nodes[tree.nodes[nodes, 2] >= 0]):
        levels.append(parents)
        nodes = (tree.nodes[parents, 2:] + np.arange(2)).ravel()
    return levels
