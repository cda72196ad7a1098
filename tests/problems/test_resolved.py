import boxes
import dolfinx
import numpy as np
import pytest
import reference

import dolfinx_eshelby as esh

# With equal ν/E, the layers contract alike, and the stress is uniform.
LAYERS = {3: esh.Material(1.0, 0.1), 7: esh.Material(4.0, 0.4)}
POINTS = np.random.default_rng(0).uniform(size=(200, 3))


def layered(degree, materials=LAYERS, tagged=slice(None)):
    mesh = boxes.star_mesh(boxes.UNIT, 2)
    cells = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)[tagged]
    values = np.where(dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 0] < 0.5, 3, 7)
    V = esh.facet_space(mesh, degree)
    L, bcs = boxes.conditions(V, boxes.UNIT, boxes.ROLLERS, boxes.PULL)
    return esh.ResolvedProblem(
        V, L, dolfinx.mesh.meshtags(mesh, 3, cells, values), materials, bcs=bcs
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_layered_bar_is_exact(degree):
    solution = layered(degree).solve()
    assert np.abs(solution.stress(POINTS) - np.diag([1, 0, 0])).max() < 1e-10
    stretch = np.interp(POINTS[:, 0], [0, 0.5, 1], [0, 0.5, 0.625])
    assert (
        np.abs(
            solution.displacement(POINTS) - np.column_stack([stretch, -0.1 * POINTS[:, 1:]])
        ).max()
        < 1e-11
    )
    assert solution.estimate_error().relative < 1e-9


def test_refinement_converges_towards_the_reference():
    case, errors = reference.load("triple"), []
    for segments in (6, 10, 16):
        sizes = {"size": 1800 / segments, "segments": segments, "exact_volumes": True}
        mesh, tags, materials = esh.mesh_inclusions(
            case.box, case.inclusions, matrix=case.matrix, **sizes
        )
        V = esh.facet_space(mesh, 1)
        L, bcs = boxes.conditions(V, case.box, case.fixed, case.tractions)
        solution = esh.ResolvedProblem(V, L, tags, materials, bcs=bcs).solve()
        errors.append(case.errors(solution.stress(case.points))[1])
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < min(0.5 * errors[0], 0.03)


def test_cells_without_a_material_are_named():
    with pytest.raises(ValueError, match="tag 7 has no material"):
        layered(1, {3: LAYERS[3]})
    with pytest.raises(ValueError, match="5 cells have no tag"):
        layered(1, tagged=slice(5, None))
