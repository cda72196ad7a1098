import boxes
import numpy as np
import pytest
import ufl
from scipy.spatial.transform import Rotation

import dolfinx_eshelby as esh
from dolfinx_eshelby.io import paraview

pyvista = pytest.importorskip("pyvista")

MATRIX, VOID = esh.Material(1.0, 0.3), esh.Material(0.0, 0.0)
CENTER, RADIUS = np.array([0.2, 0.25, 0.15]), 0.004
STRESS = np.array([[1.0, 0.2, 0.3], [0.2, 2.0, 0.4], [0.3, 0.4, 3.0]])


def two_cells(inclusions, stress):
    """A body of volume ½ under a uniform stress. One of three ranks has no cell."""
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
    V = esh.facet_space(boxes.from_arrays(points, [[0, 1, 2, 3], [1, 2, 3, 4]]), 2)
    traction = ufl.as_matrix(stress.tolist()) * ufl.FacetNormal(V.mesh)
    L = ufl.inner(traction, ufl.TestFunction(V)) * ufl.ds
    return esh.CompositeProblem(V, L, MATRIX, inclusions).solve()


def one_pore():
    return two_cells(esh.Inclusions([[9, 9, 9], CENTER], [RADIUS] * 2, VOID), np.eye(3))


@pytest.fixture(scope="module")
def solution():
    return one_pore()


def assert_lames_pore(path):
    """Under a unit tension on all sides, the von Mises stress outside is `1.5 (a / r)³`."""
    blocks = pyvista.read(path)
    body, skin = blocks["body"], blocks["inclusions"]
    volumes = body.compute_cell_sizes()["Volume"]
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(0.5)
    ratios = RADIUS / np.linalg.norm(body.points - CENTER, axis=1)
    np.testing.assert_array_equal(body["inclusion"], np.where(ratios > 1, 1, -1))
    np.testing.assert_allclose(body["von_mises"], 1.5 * ratios**3 * (ratios < 1), atol=1e-3)
    pieces = body.cells.reshape(-1, 5)[:, 1:]
    astride = pieces[np.ptp(body["inclusion"][pieces], axis=1) > 0]
    assert np.ptp(body.points[astride], axis=1).max() < RADIUS / 7
    pieces = pieces[(ratios[pieces] < 0.99).all(axis=1)]
    between = RADIUS / np.linalg.norm(body.points[pieces].mean(axis=1) - CENTER, axis=1)
    np.testing.assert_allclose(body["von_mises"][pieces].mean(axis=1), 1.5 * between**3, atol=0.03)
    assert set(skin["inclusion"]) == {1}
    assert skin.area == pytest.approx(4 * np.pi * RADIUS**2, rel=0.02)
    np.testing.assert_allclose(skin["principal_stresses"] - [1.5, 1.5, 0], 0, atol=1e-3)


def test_a_pore_far_smaller_than_the_cells_shows(solution, tmp_path):
    esh.write_paraview(tmp_path / "R&D é.vtm", solution)
    assert_lames_pore(tmp_path / "R&D é.vtm")


def test_tensors_come_in_vtks_order(tmp_path):
    esh.write_paraview(tmp_path / "plain.vtm", two_cells(None, STRESS))
    blocks = pyvista.read(tmp_path / "plain.vtm")
    assert blocks.keys() == ["body"]
    stress = np.array([1, 2, 3, 0.2, 0.4, 0.3])
    strain = 1.3 * stress - 0.3 * 6 * np.array([1, 1, 1, 0, 0, 0])
    np.testing.assert_allclose(blocks["body"]["stress"] - stress, 0, atol=1e-5)
    np.testing.assert_allclose(blocks["body"]["strain"] - strain, 0, atol=1e-5)
    gradient = blocks["body"].compute_derivative(scalars="displacement")["gradient"]
    np.testing.assert_allclose(gradient[:, ::4] - strain[:3], 0, atol=1e-4)


def test_surfaces_face_outwards_and_end_at_the_boundary(tmp_path):
    axes, turn = [[0.04, 0.08, 0.06], [0.08, 0.06, 0.04]], Rotation.from_rotvec([0.3, 0.5, 0.7])
    particles = esh.Inclusions([[0.25, 0.25, 0], [0.5, 0.5, 0.5]], axes, esh.Material(2, 0.3), turn)
    esh.write_paraview(tmp_path / "cut.vtm", two_cells(particles, STRESS), max_cells=20_000)
    skin = pyvista.read(tmp_path / "cut.vtm")["inclusions"]
    assert np.isfinite(skin["stress"]).all()
    triangles = skin.cells.reshape(-1, 4)[:, 1:]
    cones = np.linalg.det((skin.points - particles.centers[skin["inclusion"]])[triangles]) / 6
    volumes = np.bincount(skin["inclusion"][triangles[:, 0]], cones)
    np.testing.assert_allclose(volumes, particles.volumes * [0.5, 1], rtol=0.015)


def test_the_size_follows_the_resolution_within_its_bound(solution, tmp_path):
    def cells(**options):
        esh.write_paraview(tmp_path / "out.vtm", solution, **options)
        return [block.n_cells for block in pyvista.read(tmp_path / "out.vtm")]

    assert (2 * np.array(cells(resolution=2)) < cells(resolution=4)).all()
    assert all(1000 < count <= 3000 for count in cells(resolution=100, max_cells=3000))
    assert len(list((tmp_path / "out_blocks").iterdir())) == 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.xdmf", {}, "ends in .vtm"),
        ("out.vtm", {"resolution": 0}, "resolution is 0"),
        ("out.vtm", {"max_cells": 0.5}, "max_cells is 0.5"),
    ],
)
def test_wrong_arguments_are_named(solution, tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        esh.write_paraview(tmp_path / name, solution, **options)


def write_then_fail(path):
    """Write a result, and then another whose second block meets a full disk."""
    solution, write_vtu = one_pore(), paraview.write_vtu
    esh.write_paraview(path, solution)

    def fill_disk(file, *arrays):
        write_vtu(file, *arrays)
        if file.name.startswith("inclusions"):
            raise OSError("No space left on device")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(paraview, "write_vtu", fill_disk)
        esh.write_paraview(path, solution, resolution=1)
    return solution.mesh.topology.index_map(3).size_local


def test_three_ranks_write_a_result_that_outlasts_a_failure(mpi, tmp_path):
    (folder := tmp_path / "output").mkdir()
    assert 0 in mpi(3, write_then_fail, folder / "pore.vtm")
    assert_lames_pore(folder / "pore.vtm")
    assert len([file for file in folder.rglob("*") if file.is_file()]) == 3
