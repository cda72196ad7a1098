"""The element, through the form that users can assemble."""

import boxes
import dolfinx
import kelvin
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import relative_error

import dolfinx_eshelby as esh

MATRIX = esh.Material(2.0, 0.3)
GRADIENT = np.array([[1.0, 0.4, -0.3], [0.1, -0.5, 0.7], [0.6, 0.2, 0.3]])
POINTS = np.random.default_rng(0).uniform(size=(400, 3))
CORNERS = np.vstack([np.zeros(3), np.eye(3)])


def element(vertices, degree, inclusions=None):
    V = esh.facet_space(boxes.from_arrays(vertices, [range(4)]), degree)
    form = esh.CompositeProblem(V, None, MATRIX, inclusions, method="chts").a
    return dolfinx.fem.assemble_matrix(form).to_dense(), V.tabulate_dof_coordinates()


def held_everywhere(mesh, degree, material, displacement):
    V = esh.facet_space(mesh, degree)
    bcs = boxes.held_everywhere(V, displacement)
    return esh.CompositeProblem(V, None, material, None, bcs=bcs).solve()


@given(degree=st.integers(1, 3), seed=st.integers(0, 1000), enriched=st.booleans())
def test_only_the_rigid_motions_have_no_energy(degree, seed, enriched):
    vertices = CORNERS + np.random.default_rng(seed).uniform(-0.2, 0.2, (4, 3))
    cut = esh.Inclusions([[0.3, 0.3, 0.1]], [[0.3, 0.2, 0.25]], esh.Material(10, 0.2))
    matrix, nodes = element(vertices, degree, cut if enriched else None)
    values = np.linalg.svd(matrix, compute_uv=False)
    assert values[-7] > 1e-5 * values[0]
    rigid = [np.tile(axis, len(nodes)) for axis in np.eye(3)]
    rigid += [np.cross(axis, nodes).ravel() for axis in np.eye(3)]
    for side in (matrix, matrix.T):
        assert np.abs(side @ np.transpose(rigid)).max() < 1e-10 * values[0]
    assert (relative_error(matrix.T, matrix) > 1e-4) == enriched


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("height", [1.0, 1e-2])
def test_a_linear_field_has_its_exact_energy(degree, height):
    matrix, nodes = element(CORNERS * [1, 1, height], degree)
    strain, values = (GRADIENT + GRADIENT.T) / 2, (nodes @ GRADIENT.T).ravel()
    energy = height / 6 * np.sum(kelvin.hooke(MATRIX, strain) * strain)
    assert values @ matrix @ values == pytest.approx(energy, rel=1e-9)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_patch_test(degree):
    solution = held_everywhere(
        boxes.distorted_mesh(2), degree, MATRIX, lambda x: x @ GRADIENT.T + 1
    )
    stress = kelvin.hooke(MATRIX, (GRADIENT + GRADIENT.T) / 2)
    assert np.abs(solution.stress(POINTS) - stress).max() < 1e-10 * np.abs(stress).max()
    assert np.abs(solution.displacement(POINTS) - POINTS @ GRADIENT.T - 1).max() < 1e-10


def point_force_errors(degree, nu, counts):
    """Stress errors for the field of a force outside the cube."""
    material, force = esh.Material(1.0, nu), np.array([1.0, 0.5, -0.7])

    def displacement(x):
        arms = x - [-1.5, 2.0, -1.0]
        r = np.sqrt((arms**2).sum(axis=-1, keepdims=True))
        return (3 - 4 * nu) * force / r + arms * (arms @ force)[..., None] / r**3

    exact = kelvin.hooke(material, kelvin.with_strain(displacement, POINTS)[1])
    solutions = (
        held_everywhere(boxes.box_mesh(boxes.UNIT, n), degree, material, displacement)
        for n in counts
    )
    return [relative_error(solution.stress(POINTS), exact) for solution in solutions]


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_stress_converges_at_the_facet_degree_and_does_not_lock(degree):
    usual, incompressible = (point_force_errors(degree, nu, (2, 4)) for nu in (0.3, 0.499))
    for coarse, fine in (usual, incompressible):
        assert np.log2(coarse / fine) > degree - 0.2
    assert incompressible[1] < 5 * usual[1]
