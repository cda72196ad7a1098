"""Kelvin's solution, integrated by brute force: fields that owe nothing to the package."""

import numpy as np


def directions(order):
    """Unit vectors and their solid angles."""
    z, weights = np.polynomial.legendre.leggauss(order)
    angle = np.arange(2 * order) * np.pi / order
    ring = np.sqrt(1 - z**2)[:, None]
    parts = np.broadcast_arrays(ring * np.cos(angle), ring * np.sin(angle), z[:, None])
    return np.stack(parts, axis=-1).reshape(-1, 3), np.repeat(weights, 2 * order) * np.pi / order


def hooke(material, strain):
    lame = material.E * material.nu / ((1 + material.nu) * (1 - 2 * material.nu))
    trace = np.trace(strain, axis1=-2, axis2=-1)[..., None, None]
    return lame * trace * np.eye(3) + material.E / (1 + material.nu) * strain


def with_strain(displacement, points):
    """A displacement at points, and its symmetric gradient by the complex step."""
    stepped = np.array([[displacement(x + 1e-30j * step) for step in np.eye(3)] for x in points])
    gradient = stepped.imag / 1e-30
    return stepped[:, 0].real, (gradient + gradient.swapaxes(1, 2)) / 2


def from_surface(matrix, stretch, eigenstrain, order=90):
    """The displacement of a uniform eigenstrain in the image of the unit ball under `stretch`."""
    units, weights = directions(order)
    areas = weights[:, None] * abs(np.linalg.det(stretch)) * units @ np.linalg.inv(stretch)
    forces, nu = areas @ hooke(matrix, eigenstrain), matrix.nu

    def displacement(x):
        arms = x - units @ stretch.T
        r = np.sqrt((arms**2).sum(axis=1, keepdims=True))
        terms = (3 - 4 * nu) * forces / r + arms * (arms * forces).sum(axis=1, keepdims=True) / r**3
        return terms.sum(axis=0) * (1 + nu) / (8 * np.pi * matrix.E * (1 - nu))

    return displacement


def from_volume(nu, stretch, eigenstrain, order=36):
    """The same for `eigenstrain(y)` of the unit ball's y, on rays from the centre or from x."""
    units, weights = directions(order)
    inverse, volume = np.linalg.inv(stretch), abs(np.linalg.det(stretch))

    def displacement(x):
        y = inverse @ x
        inside = (y.real**2).sum() < 1
        nodes, lengths = np.polynomial.legendre.leggauss(3 if inside else 20)
        start = y if inside else np.zeros(3)
        reach = np.sqrt((units @ start) ** 2 + 1 - start @ start) - units @ start
        radii = np.outer(reach, (1 + nodes) / 2)
        sources = (start + radii[..., None] * units[:, None]).reshape(-1, 3)
        sizes = volume * (radii**2 * np.outer(weights * reach, lengths / 2)).reshape(-1, 1)
        arms, tau = x - sources @ stretch.T, eigenstrain(sources)
        square, pulled = (arms**2).sum(axis=1, keepdims=True), np.einsum("qij,qj->qi", tau, arms)
        terms = (1 - 2 * nu) * (2 * pulled - arms * np.einsum("qii->q", tau)[:, None])
        terms = terms + 3 * arms * (arms * pulled).sum(axis=1, keepdims=True) / square
        return (sizes * terms / square**1.5).sum(axis=0) / (8 * np.pi * (1 - nu))

    return displacement
