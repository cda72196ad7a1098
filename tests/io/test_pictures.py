import sys

import boxes
import numpy as np
import pytest
import ufl
from scipy.spatial.transform import Rotation

import dolfinx_eshelby as esh

image = pytest.importorskip("matplotlib.image")
pytest.importorskip("pyvista")

MATRIX, VOID = esh.Material(1.0, 0.3), esh.Material(0.0, 0.0)
CENTER, RADIUS = np.array([0.2, 0.25, 0.15]), 0.004
TURN = Rotation.from_rotvec([0.3, 0.5, 0.7])
PORES = esh.Inclusions([[0.25, 0.25, 0], [0.55, 0.5, 0.5]], [[0.08, 0.15, 0.1]] * 2, VOID, TURN)


def two_cells(inclusions):
    """A body under a unit tension on all sides. One of three ranks has no cell."""
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
    V = esh.facet_space(boxes.from_arrays(points, [[0, 1, 2, 3], [1, 2, 3, 4]]), 2)
    L = ufl.inner(ufl.FacetNormal(V.mesh), ufl.TestFunction(V)) * ufl.ds
    return esh.CompositeProblem(V, L, MATRIX, inclusions).solve()


@pytest.fixture(scope="module")
def solution():
    return two_cells(PORES)


def pixels(ax):
    """The two coordinates and the value of each pixel."""
    values, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    rows, columns = (np.indices(values.shape).T + 0.5).T / np.reshape(values.shape, (2, 1, 1))
    return left + columns * (right - left), bottom + rows * (top - bottom), values.filled(np.nan)


def coloured_share(path):
    """The share of pixels that are not grey, left of the colour bar."""
    picture = image.imread(path)
    return (np.ptp(picture[:, : int(0.8 * picture.shape[1]), :3], axis=2) > 0.12).mean()


def test_a_close_up_shows_lames_stress_around_a_pore(tmp_path):
    pore = two_cells(esh.Inclusions([CENTER], [RADIUS], VOID))
    window = {"normal": "y", "origin": CENTER, "width": 5 * RADIUS, "pixels": 50}
    ax = esh.plot_slice(pore, tmp_path / "slice.png", field="stress_xz", **window)
    x, z, values = pixels(ax)
    x, z = (x - CENTER[0]) / RADIUS, (z - CENTER[2]) / RADIUS
    r = np.hypot(x, z)
    np.testing.assert_allclose(values, -1.5 * x * z / r**5 * (r > 1), atol=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x", "z", "y = 0.25")
    assert coloured_share(tmp_path / "slice.png") > 0.1


def test_outlines_lie_on_the_ellipsoids_and_end_at_the_boundary(solution):
    ax = esh.plot_slice(solution, normal="y", origin=(0, 0.27, 0), pixels=20)
    curve = max(ax.collections[0].get_paths(), key=len).vertices
    x, z = curve[np.isfinite(curve[:, 0])].T
    arms = np.column_stack([x, np.full(len(x), 0.27), z]) - PORES.centers[0]
    lengths = np.linalg.norm(TURN.inv().apply(arms) / PORES.semi_axes[0], axis=1)
    np.testing.assert_allclose(lengths, 1)
    assert 0 <= z.min() < 0.01


def test_a_function_is_drawn_on_a_slanted_plane(solution):
    ax = esh.plot_slice(solution, field=lambda x: x @ [1, 2, 2], normal=(1, 2, 2), pixels=20)
    np.testing.assert_allclose(pixels(ax)[2], 2.5)


def test_a_face_of_the_body_can_be_the_plane():
    ax = esh.plot_slice(two_cells(None), field="max_principal", origin=(0, 0, 0), pixels=21)
    x, y, values = pixels(ax)
    np.testing.assert_allclose(values[x + y < 0.99], 1, rtol=1e-5)
    assert np.isnan(values[x + y > 1.01]).all()


def test_a_sphere_covers_its_share_of_the_view(tmp_path):
    ball = esh.Inclusions([[0.5, 0.5, 0.5]], [0.3], esh.Material(2.0, 0.3))
    cube = boxes.problem(boxes.box_mesh(boxes.UNIT, 1), 2, MATRIX, ball).solve()
    style = {"view": (0, -1, 0), "size": (400, 300), "cmap": "autumn"}
    esh.plot_3d(cube, tmp_path / "view.png", **style)
    picture = image.imread(tmp_path / "view.png")[:, :320, :3]
    body = (picture.min(axis=2) < 0.97).sum()
    assert coloured_share(tmp_path / "view.png") * 320 * 300 / body == pytest.approx(
        np.pi * 0.3**2, rel=0.06
    )


def test_without_inclusions_the_body_is_coloured(tmp_path):
    esh.plot_3d(two_cells(None), tmp_path / "view.png", field="displacement", size=(400, 300))
    assert coloured_share(tmp_path / "view.png") > 0.2


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("plot_slice", {"field": "stress"}, "such as 'stress_xy'"),
        ("plot_slice", {"field": lambda x: x}, "one number for each point"),
        ("plot_slice", {"origin": (0, 0, 2)}, "misses the body"),
        ("plot_slice", {"normal": "w"}, "normal must be"),
        ("plot_slice", {"limits": (1, 0), "pixels": 9}, "limits is"),
        ("plot_3d", {"mark": 2}, "indices of the 2 inclusions"),
        ("plot_3d", {"view": (0, 0, 0)}, "view is zero"),
    ],
)
def test_wrong_arguments_are_named(solution, tmp_path, plot, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(esh, plot)(solution, tmp_path / "picture.png", **options)


@pytest.mark.parametrize(
    ("plot", "package"), [("plot_slice", "matplotlib"), ("plot_3d", "pyvista")]
)
def test_a_missing_package_names_the_extra(solution, tmp_path, monkeypatch, plot, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"needs {package}.*dolfinx_eshelby\[plot\]"):
        getattr(esh, plot)(solution, tmp_path / "picture.png")


def draw_both(folder):
    solution = two_cells(PORES)
    folder.mkdir(exist_ok=True)
    esh.plot_slice(solution, folder / "slice.png", pixels=60)
    esh.plot_3d(solution, folder / "view.png", mark=1, size=(400, 300))
    with pytest.raises(FileNotFoundError, match="no folder"):
        esh.plot_slice(solution, folder / "absent" / "slice.png", pixels=9)
    return solution.mesh.topology.index_map(3).size_local


def test_three_ranks_draw_the_serial_pictures(mpi, tmp_path):
    draw_both(tmp_path / "one")
    assert 0 in mpi(3, draw_both, tmp_path / "three")
    for name in ("slice.png", "view.png"):
        one, three = (image.imread(tmp_path / folder / name) for folder in ("one", "three"))
        assert np.abs(one - three).mean() < 1e-3
