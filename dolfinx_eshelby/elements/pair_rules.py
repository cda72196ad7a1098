"""Quadrature on a facet for the field of one inclusion that cuts it or lies close.

A rule is written to an array (3, capacity): the second and third barycentric coordinates, and the
weights as shares of the facet. Writers count on past the capacity, so the caller can tell.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dolfinx_eshelby.elements import triangle
from dolfinx_eshelby.micromechanics.proximity import Point, clearance, strength, to_ball
from dolfinx_eshelby.micromechanics.shapes import Shapes
from dolfinx_eshelby.runtime.arrays import Floats, Ints
from dolfinx_eshelby.runtime.jit import helper, inline, kernel
from dolfinx_eshelby.runtime.simd import as_array, scratch

type Corners = tuple[Point, Point, Point]

_MAX_GAUSS = 24
_MAX_DEPTH = 24
_PART_SIZE = 7
_SAFETY = 0.6
# Past this many orders beyond the moments' own, four smaller triangles need fewer points.
_MOST_ORDERS = 15


class RuleBook(NamedTuple):
    """Standard rules, and what they are to achieve.

    Attributes:
        degree: That of the moments to take.
        field_degree: That of the displacement inside an inclusion.
        tolerance: The error allowed, relative to the eigenstrain.
        starts: The triangle rule of exactness d is the rows `starts[d]:starts[d + 1]` of `points`.
        points: Rows of two barycentric coordinates and a weight.
        gauss: Item `[n, k]` is node and weight k of the n-point Gauss rule on [0, 1].
    """

    degree: int
    field_degree: int
    tolerance: float
    starts: Ints
    points: Floats
    gauss: Floats


@functools.cache
def _standard_rules() -> tuple[Ints, Floats, Floats]:
    rules = [np.column_stack(triangle.rule(d))[:, 1:] for d in range(triangle.MAX_EXACTNESS + 1)]
    gauss = np.zeros((_MAX_GAUSS + 1, _MAX_GAUSS, 2))
    for n in range(1, _MAX_GAUSS + 1):
        nodes, weights = np.polynomial.legendre.leggauss(n)
        gauss[n, :n] = np.column_stack([nodes + 1, weights]) / 2
    return np.cumsum([0, *map(len, rules)]), np.concatenate(rules), gauss


def rule_book(degree: int, eigenstrain_degree: int, tolerance: float) -> RuleBook:
    """The rules for moments of one degree, of the fields of eigenstrains of another."""
    return RuleBook(int(degree), int(eigenstrain_degree) + 1, float(tolerance), *_standard_rules())


@inline
def _minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _at(x: Corners, s: float, t: float) -> Point:
    r = 1.0 - s - t
    return (
        r * x[0][0] + s * x[1][0] + t * x[2][0],
        r * x[0][1] + s * x[1][1] + t * x[2][1],
        r * x[0][2] + s * x[1][2] + t * x[2][2],
    )


@inline
def corners_of(triangles: Floats, k: int) -> Corners:
    """Triangle k of an array (n, 3, 3), as tuples."""
    return (
        (triangles[k, 0, 0], triangles[k, 0, 1], triangles[k, 0, 2]),
        (triangles[k, 1, 0], triangles[k, 1, 1], triangles[k, 1, 2]),
        (triangles[k, 2, 0], triangles[k, 2, 1], triangles[k, 2, 2]),
    )


@helper
def _in_ball(shapes: Shapes, j: int, x: Corners) -> Corners:
    return to_ball(shapes, j, x[0]), to_ball(shapes, j, x[1]), to_ball(shapes, j, x[2])


@inline
def _foot(y: Corners) -> tuple[float, float]:
    """The barycentric coordinates of the point of a triangle's plane nearest the origin."""
    u, v = _minus(y[1], y[0]), _minus(y[2], y[0])
    normal = _cross(u, v)
    scale = 1.0 / _dot(normal, normal)
    return scale * _dot(_cross(v, y[0]), normal), scale * _dot(_cross(y[0], u), normal)


@helper
def _nearest(y: Corners) -> tuple[float, float, float]:
    """The squared distance from the origin to a triangle, and the nearest point's coordinates."""
    s, t = _foot(y)
    if s >= 0.0 and t >= 0.0 and s + t <= 1.0:
        return _dot(_at(y, s, t), _at(y, s, t)), s, t
    best = math.inf, 0.0, 0.0
    for edge in range(3):
        start, along = y[edge], _minus(y[(edge + 1) % 3], y[edge])
        share = min(max(-_dot(start, along) / _dot(along, along), 0.0), 1.0)
        s, t = ((share, 0.0), (1.0 - share, share), (0.0, 1.0 - share))[edge]
        square = _dot(_at(y, s, t), _at(y, s, t))
        if square < best[0]:
            best = square, s, t
    return best


@helper
def _orders(shapes: Shapes, j: int, x: Corners, tolerance: float) -> float:
    """The orders of Taylor's series that the field needs on a triangle outside the inclusion.

    Distant inclusions are many, and their errors add up, so weak fields are discounted mildly.
    """
    _, s, t = _nearest(_in_ball(shapes, j, x))
    gap, room = clearance(shapes, j, _at(x, s, t))
    longest = 0.0
    for edge in range(3):
        along = _minus(x[(edge + 1) % 3], x[edge])
        longest = max(longest, _dot(along, along))
    decay = math.asinh(2.0 * room / math.sqrt(longest))
    return (math.log(strength(shapes, j, gap)) * 2 / 3 + math.log(_SAFETY / tolerance)) / decay


@helper
def _exactness(shapes: Shapes, j: int, x: Corners, book: RuleBook) -> float:
    """The exactness of a standard rule that serves; infinite if the surface cuts the triangle."""
    y = _in_ball(shapes, j, x)
    if max(_dot(y[0], y[0]), _dot(y[1], y[1]), _dot(y[2], y[2])) <= 1.0:
        return float(book.degree + book.field_degree)
    if _nearest(y)[0] < 1.0:
        return math.inf
    return book.degree + _orders(shapes, j, x, book.tolerance) - 1.0


@kernel
def classify_pairs(
    start: int,
    stop: int,
    triangles: Floats,
    facets: Ints,
    shapes: Shapes,
    rows: Ints,
    book: RuleBook,
    out: Floats,
) -> None:
    """For pairs of a facet and an inclusion, write the least m² and the exactness needed (n, 2)."""
    for pair in range(start, stop):
        x = corners_of(triangles, facets[pair])
        out[pair, 0] = _nearest(_in_ball(shapes, rows[pair], x))[0]
        out[pair, 1] = _exactness(shapes, rows[pair], x, book)


@inline
def _append(out: Floats, count: int, s: float, t: float, weight: float) -> int:
    if count < out.shape[1]:
        out[0, count], out[1, count], out[2, count] = s, t, weight
    return count + 1


@helper
def _standard_rule(book: RuleBook, exactness: float, part: Floats, out: Floats, count: int) -> int:
    """Append a rule on a part (s₀, t₀, s₁, t₁, s₂, t₂, share) of the facet."""
    d = int(min(max(math.ceil(exactness), book.degree), len(book.starts) - 2))
    for q in range(book.starts[d], book.starts[d + 1]):
        b, c = book.points[q, 0], book.points[q, 1]
        s = (1.0 - b - c) * part[0] + b * part[2] + c * part[4]
        t = (1.0 - b - c) * part[1] + b * part[3] + c * part[5]
        count = _append(out, count, s, t, part[6] * book.points[q, 2])
    return count


@helper
def _graded_rule(
    shapes: Shapes, j: int, x: Corners, exactness: float, book: RuleBook, out: Floats
) -> int:
    """Quarter the facet towards the inclusion until a standard rule serves each part."""
    stack = as_array(scratch(3 * _MAX_DEPTH + 2), (3 * _MAX_DEPTH + 2, _PART_SIZE))
    part = stack[len(stack) - 1]
    for k, value in enumerate((0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 1.0)):
        stack[0, k] = value
    count, depth = 0, 1
    while depth:
        depth -= 1
        for k in range(_PART_SIZE):
            part[k] = stack[depth, k]
        if part[6] < 1.0:
            corners = _at(x, part[0], part[1]), _at(x, part[2], part[3]), _at(x, part[4], part[5])
            tolerance = book.tolerance / math.sqrt(part[6])
            exactness = book.degree + max(_orders(shapes, j, corners, tolerance), 2.0) - 1.0
        finest = part[6] < 0.25 ** (_MAX_DEPTH - 1) or count > out.shape[1]
        if exactness <= book.degree + _MOST_ORDERS or finest:
            count = _standard_rule(book, exactness, part, out, count)
            continue
        for child in range(4):  # three at the corners, and the one between them
            for v in range(3):
                a, b = (child, v) if child < 3 else ((v + 1) % 3, v)
                for i in range(2):
                    stack[depth, 2 * v + i] = 0.5 * (part[2 * a + i] + part[2 * b + i])
            stack[depth, 6] = 0.25 * part[6]
            depth += 1
    return count


class _Section(NamedTuple):
    """A facet's plane, mapped so that the inclusion's section is a circle about the origin.

    Attributes:
        center: The barycentric coordinates of the origin.
        along_x: Their derivatives by x.
        along_y: Their derivatives by y.
        radius: The circle's.
        area: The facet's.
        roundness: The inclusion's smallest semi-axis over its largest.
    """

    center: Point
    along_x: Point
    along_y: Point
    radius: float
    area: float
    roundness: float


@helper
def _section(y: Corners, roundness: float, angles: Floats) -> tuple[_Section, int]:
    """Write the sorted angles of the vertices, and of the points where edges meet the circle."""
    s, t = _foot(y)
    foot, u, v = _at(y, s, t), _minus(y[1], y[0]), _minus(y[2], y[0])
    length, twice_area = math.sqrt(_dot(u, u)), math.sqrt(_dot(_cross(u, v), _cross(u, v)))
    skew, height = _dot(u, v) / length, twice_area / length
    square = max(1.0 - _dot(foot, foot), 0.0)
    x0, y0 = -s * length - t * skew, -t * height
    xs, ys = (x0, x0 + length, x0 + skew), (y0, y0, y0 + height)
    count = 0
    for edge in range(3):
        px, py = xs[edge], ys[edge]
        dx, dy = xs[(edge + 1) % 3] - px, ys[(edge + 1) % 3] - py
        middle = -(px * dx + py * dy) / (dx * dx + dy * dy)
        inside = (square - (px + middle * dx) ** 2 - (py + middle * dy) ** 2) / (dx * dx + dy * dy)
        half = math.sqrt(inside) if inside > 0.0 else math.inf
        for share in (0.0, middle - half, middle + half):
            if 0.0 <= share < 1.0:
                angle, k = math.atan2(py + share * dy, px + share * dx), count
                while k and angles[k - 1] > angle:
                    angles[k], k = angles[k - 1], k - 1
                angles[k], count = angle, count + 1
    angles[count] = angles[0] + 2.0 * math.pi
    along_x = -1.0 / length, 1.0 / length, 0.0
    along_y = (skew / length - 1.0) / height, -skew / twice_area, 1.0 / height
    center = 1.0 - s - t, s, t
    return _Section(center, along_x, along_y, math.sqrt(square), twice_area / 2, roundness), count


@helper
def _ray(section: _Section, angle: float) -> tuple[float, float, Point, float]:
    """Where a ray enters and leaves the facet, and its barycentric direction.

    Last comes the sine of the angle through which it must turn to run along one of those two edges,
    where the integrand over the angle has a pole. Edges that pass very near the origin don't count.
    """
    cos, sin, gx, gy = math.cos(angle), math.sin(angle), section.along_x, section.along_y
    rate = gx[0] * cos + gy[0] * sin, gx[1] * cos + gy[1] * sin, gx[2] * cos + gy[2] * sin
    enter, leave, turn_in, turn_out = 0.0, math.inf, 1.0, 1.0
    for i in range(3):
        reach = -section.center[i] / rate[i]
        turn = rate[i] ** 2 / (gx[i] ** 2 + gy[i] ** 2) if abs(section.center[i]) > 1e-9 else 1.0
        if rate[i] > 0.0 and reach > enter:
            enter, turn_in = reach, turn
        elif rate[i] < 0.0 and reach < leave:
            leave, turn_out = reach, turn
        elif rate[i] == 0.0 and section.center[i] < 0.0:
            leave = 0.0
    return enter, leave, rate, math.sqrt(min(turn_in, turn_out))


@helper
def _ray_rule(
    section: _Section, angle: float, weight: float, gauss: Floats, out: Floats, count: int
) -> int:
    """Append a panel inside the circle, and panels that grow with the distance outside it."""
    r, leave, rate, _ = _ray(section, angle)
    while r < leave:
        end = section.radius
        if r >= end:
            room = math.sqrt(r * r + 1.0 - end * end) - 1.0 + section.roundness
            end = r + 1.3 * max(room, 0.02)
        end = min(end, leave)
        for k in range(len(gauss)):
            radius = r + (end - r) * gauss[k, 0]
            s, t = section.center[1] + radius * rate[1], section.center[2] + radius * rate[2]
            count = _append(out, count, s, t, weight * (end - r) * gauss[k, 1] * radius)
        r = end
    return count


@helper
def _polar_rule(y: Corners, roundness: float, book: RuleBook, out: Floats) -> int:
    """Integrate in polar coordinates about the section's centre, split at its rim."""
    angles, ends = as_array(scratch(2), (16,)), as_array(scratch(_MAX_DEPTH), (8 * _MAX_DEPTH,))
    section, pieces = _section(y, roundness, angles)
    size = (book.degree + book.field_degree + 1) / 3 - 0.75 * math.log10(book.tolerance)
    gauss = book.gauss[min(math.ceil(size), _MAX_GAUSS), : min(math.ceil(size), _MAX_GAUSS)]
    widest = 1.6 * max(math.sqrt(roundness), 0.1)
    count = 0
    for piece in range(pieces):
        begin, ends[0], depth = angles[piece], angles[piece + 1], 1
        while depth:
            width = ends[depth - 1] - begin
            enter, leave, _, turn = _ray(section, begin + 0.5 * width)
            if enter < leave and width > 1e-12:
                matters = width * leave * leave > 1e-3 * book.tolerance * turn * section.area
                if (width > widest or (matters and width > 0.9 * turn)) and depth < _MAX_DEPTH:
                    ends[depth], depth = begin + 0.5 * width, depth + 1
                    continue
                for k in range(len(gauss)):
                    weight = width * gauss[k, 1] / section.area
                    count = _ray_rule(
                        section, begin + width * gauss[k, 0], weight, gauss, out, count
                    )
            begin, depth = ends[depth - 1], depth - 1
    return count


@helper
def pair_rule(
    shapes: Shapes, j: int, x: Corners, exactness: float, book: RuleBook, out: Floats
) -> int:
    """Write the rule for a pair that `classify_pairs` has seen, and return its length.

    A rule that outgrows `out`, as beside a long fibre, is written again to a looser tolerance.
    """
    while True:
        if exactness == math.inf:
            count = _polar_rule(_in_ball(shapes, j, x), shapes.axes[j, 2], book, out)
        else:
            count = _graded_rule(shapes, j, x, exactness, book, out)
        if count <= out.shape[1] or book.tolerance > 1e6:
            return min(count, out.shape[1])
        looser = 10.0 * book.tolerance
        book = RuleBook(
            book.degree, book.field_degree, looser, book.starts, book.points, book.gauss
        )
