"""The eigenstrain basis and quadrature on the unit ball, of which each inclusion is the image."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.integrate import lebedev_rule
from scipy.linalg import solve_triangular
from scipy.spatial.transform import Rotation
from scipy.special import roots_jacobi

from dolfinx_eshelby.micromechanics import monomials
from dolfinx_eshelby.runtime.arrays import Floats

MAX_DEGREE = 4
# The Lebedev rules whose weights are all positive.
_SPHERE_ORDERS = (3, 5, 7, 9, 11, 15, 17, 19, 21, 23, 29, 31, 35, 41, 47, 53, 59)
MAX_EXACTNESS = _SPHERE_ORDERS[-1]


class Rule(NamedTuple):
    """Points (n, 3), and weights (n,) that sum to one."""

    points: Floats
    weights: Floats


def require_degree(degree: int) -> None:
    """Raise a ValueError unless eigenstrains can have this degree."""
    if not isinstance(degree, int | np.integer) or not 0 <= degree <= MAX_DEGREE:
        raise ValueError(f"eigenstrain_degree is {degree!r}; pass an integer, 0 to {MAX_DEGREE}.")


@functools.cache
def sphere_rule(exactness: int) -> Rule:
    """A rule for the mean over the unit sphere, exact up to a degree."""
    points, weights = lebedev_rule(next(order for order in _SPHERE_ORDERS if order >= exactness))
    return Rule(points.T, weights / weights.sum())


@functools.cache
def ball_rule(exactness: int) -> Rule:
    """A rule for the mean over the unit ball, exact up to a degree. Up to 1 it is the centre."""
    radii, weights = roots_jacobi(exactness // 4 + 1, 0.0, 0.5)
    if exactness // 2 % 2 == 0:  # Gauss-Radau: the centre takes the place of a whole shell
        shells = exactness // 4
        radii, weights = roots_jacobi(shells, 0.0, 1.5) if shells else (np.empty(0), np.empty(0))
        weights = weights / (1 + radii)
    weights = weights * 3 / 2**2.5
    sphere = sphere_rule(exactness)
    points = (np.sqrt((1 + radii) / 2)[:, None, None] * sphere.points).reshape(-1, 3)
    weights = np.outer(weights, sphere.weights).ravel()
    if exactness // 2 % 2 == 0:
        return Rule(np.vstack([points, np.zeros(3)]), np.append(weights, 1 - weights.sum()))
    return Rule(points, weights)


def askew_rule(exactness: int) -> Rule:
    """`ball_rule`, turned so that its points avoid the planes of a regular mesh's facets."""
    points, weights = ball_rule(exactness)
    return Rule(points @ Rotation.from_rotvec([0.31, 0.53, 0.97]).as_matrix(), weights)


@functools.cache
def _ferrers_densities(degree: int) -> Floats:
    """Row α holds the monomial coefficients of `∂^α (1 - |y|²)^|α|`."""
    size = monomials.count(degree)
    times, derive = (
        monomials.product_matrices(2 * degree),
        monomials.derivative_matrices(2 * degree),
    )
    bubble = np.eye(len(times[0])) - (times @ times).sum(axis=0)
    rows = []
    for alpha in monomials.exponents(degree):
        density = np.eye(len(bubble))[0]
        for _ in range(alpha.sum()):
            density = bubble @ density
        for axis in np.repeat(range(3), alpha):
            density = derive[axis] @ density
        rows.append(density[:size])
    return np.array(rows)


@functools.cache
def basis_in_ferrers(degree: int) -> Floats:
    """Row b holds orthonormal polynomial b in terms of the densities `∂^α (1 - |y|²)^|α|`.

    The densities are orthogonal between degrees, so the matrix is block diagonal.
    """
    rule = ball_rule(2 * degree)
    values = monomials.evaluate(rule.points, degree) @ _ferrers_densities(degree).T
    degrees = monomials.exponents(degree).sum(axis=1)
    gram = (values.T * rule.weights) @ values * (degrees[:, None] == degrees)
    return np.ascontiguousarray(
        solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True)
    )


@functools.cache
def basis_in_monomials(degree: int) -> Floats:
    """Row b holds the monomial coefficients of polynomial b, orthonormal in the ball's mean."""
    return basis_in_ferrers(degree) @ _ferrers_densities(degree)


def basis(points: Floats, degree: int) -> Floats:
    """The orthonormal polynomials (..., count) at points (..., 3). The first is one."""
    return monomials.evaluate(points, degree) @ basis_in_monomials(degree).T


def projector(rule: Rule, degree: int) -> Floats:
    """The matrix (n, count) that takes values at a rule's points to coefficients in the basis."""
    return rule.weights[:, None] * basis(rule.points, degree)
