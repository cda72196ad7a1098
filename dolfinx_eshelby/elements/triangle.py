"""Polynomials and quadrature on a facet, in barycentric coordinates."""

import functools
import itertools

import basix
import numpy as np

from dolfinx_eshelby.micromechanics import monomials
from dolfinx_eshelby.runtime.arrays import Floats, Ints

# The vertices of a tetrahedron's faces. Face i lies opposite vertex i.
FACES = np.array(basix.topology(basix.CellType.tetrahedron)[2])
MAX_EXACTNESS = 30


def num_nodes(degree: int) -> int:
    """The dimension of the polynomials of a degree."""
    return (degree + 1) * (degree + 2) // 2


def _exponents(degree: int) -> Ints:
    return np.array(monomials.of_degree(degree))


@functools.cache
def nodes(degree: int) -> Floats:
    """Interior points (n, 3), symmetric under the vertices' permutations, that fix a polynomial."""
    return (_exponents(degree) + 0.5) / (degree + 1.5)


@functools.cache
def node_permutations(degree: int) -> Ints:
    """Item `[i, j, a]` is node a of the triangle (vᵢ, vⱼ, vₖ), as a node of (v₀, v₁, v₂)."""
    table = np.zeros((3, 3, num_nodes(degree)), dtype=np.int64)
    for order in itertools.permutations(range(3)):
        exponents = _exponents(degree)[:, np.argsort(order)]
        table[order[:2]] = monomials.index(exponents) - monomials.count(degree - 1)
    return table


@functools.cache
def rule(exactness: int) -> tuple[Floats, Floats]:
    """Symmetric points (n, 3), and weights (n,) that sum to one."""
    kind = basix.QuadratureType.xiao_gimbutas
    points, weights = basix.make_quadrature(basix.CellType.triangle, max(exactness, 1), kind)
    return np.column_stack([1 - points.sum(axis=1), points]), 2 * weights


def products(points: Floats, degree: int) -> Floats:
    """The products (n, num_nodes) of `degree` barycentric coordinates, in `monomials`' order."""
    return (points[:, None, :] ** _exponents(degree)).prod(axis=2)


@functools.cache
def lagrange_in_products(degree: int) -> Floats:
    """Column a holds the Lagrange polynomial of node a, in terms of `products`."""
    return np.linalg.inv(products(nodes(degree), degree))


def lagrange(points: Floats, degree: int) -> Floats:
    """The Lagrange polynomials (n, num_nodes) at points (n, 3)."""
    return products(points, degree) @ lagrange_in_products(degree)


@functools.cache
def mass_matrix(degree: int) -> Floats:
    """The means of the products of the Lagrange polynomials. Its rows sum to their means."""
    points, weights = rule(2 * degree)
    values = lagrange(points, degree)
    return values.T * weights @ values


@functools.cache
def projection(degree: int, exactness: int) -> Floats:
    """Takes values (n,) at a rule's points to the nodal values of their L² projection."""
    points, weights = rule(exactness)
    return np.linalg.solve(mass_matrix(degree), lagrange(points, degree).T * weights)
