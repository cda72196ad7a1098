import basix.ufl
import boxes
import dolfinx
import numpy as np
import pytest
import ufl

import dolfinx_eshelby as esh

MATRIX = esh.Material(2.0, 0.25)


def bent(mesh):
    """The stress is `(1 + z)` times a unit tension along x."""
    V, z = esh.facet_space(mesh, 2), ufl.SpatialCoordinate(mesh)[2]
    L = (1 + z) * ufl.FacetNormal(mesh)[0] * ufl.TestFunction(V)[0] * ufl.ds
    return esh.CompositeProblem(V, L, MATRIX).solve()


@pytest.fixture(scope="module")
def solution():
    return bent(boxes.box_mesh(boxes.UNIT, 1))


def nodal(function):
    """The positions and the values of all local nodes, ghosts included."""
    V = function.function_space
    return V.tabulate_dof_coordinates(), function.x.array.reshape(-1, V.dofmap.index_map_bs)


@pytest.mark.parametrize("family", [("P", 2), ("DG", 0), ("DG", 1)])
@pytest.mark.parametrize(
    ("field", "unit"),
    [
        ("stress", np.diag([1.0, 0, 0])),
        ("strain", np.diag([0.5, -0.125, -0.125])),
        ("von_mises", np.array(1.0)),
        ("principal_stresses", np.array([1.0, 0, 0])),
    ],
)
def test_bending_reaches_every_node_of_a_finer_mesh(solution, family, field, unit):
    V = dolfinx.fem.functionspace(boxes.box_mesh(boxes.UNIT, 3), (*family, unit.shape))
    x, values = nodal(solution.interpolate(field, V))
    np.testing.assert_allclose(values, np.outer(1 + x[:, 2], unit), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-8, 1e5])
def test_the_displacement_overwrites_a_function_in_any_unit(scale):
    box = scale * boxes.UNIT
    pulled = boxes.problem(boxes.box_mesh(box, 2), 1, MATRIX, None, box).solve()
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(pulled.mesh, ("P", 1, (3,))))
    assert pulled.interpolate("displacement", u) is u
    x, values = nodal(u)
    np.testing.assert_allclose(values, x * [0.5, -0.125, -0.125], atol=1e-6 * scale)


@pytest.mark.parametrize(
    "element",
    [
        basix.ufl.element("DG", "tetrahedron", 1, shape=(3, 3), symmetry=True),
        basix.ufl.quadrature_element("tetrahedron", (3, 3), degree=2),
    ],
)
def test_symmetric_and_quadrature_spaces_hold_the_stress(solution, element):
    stress = solution.interpolate("stress", dolfinx.fem.functionspace(solution.mesh, element))
    form = dolfinx.fem.form(ufl.inner(stress, stress) * ufl.dx(degree=2))
    assert dolfinx.fem.assemble_scalar(form) == pytest.approx(7 / 3, rel=1e-6)


def test_a_discontinuous_space_keeps_the_jump_between_materials():
    mesh = boxes.box_mesh(boxes.UNIT, 2)
    cells = np.arange(48, dtype=np.int32)
    far = dolfinx.mesh.compute_midpoints(mesh, 3, cells)[:, 0] > 0.5
    tags, V = dolfinx.mesh.meshtags(mesh, 3, cells, far.astype(np.int32)), esh.facet_space(mesh, 1)
    L, bcs = boxes.conditions(V, boxes.UNIT, boxes.ROLLERS, boxes.PULL)
    materials = {0: esh.Material(1.0, 0.0), 1: esh.Material(4.0, 0.0)}
    layers = esh.ResolvedProblem(V, L, tags, materials, bcs=bcs).solve()
    W = dolfinx.fem.functionspace(mesh, ("DG", 1, (3, 3)))
    strain = layers.interpolate("strain", W).x.array[::9][W.dofmap.list]
    np.testing.assert_allclose(strain.T, np.tile(np.where(far, 0.25, 1), (4, 1)), rtol=1e-5)


def test_points_outside_raise_or_take_the_fill_value(solution):
    V = dolfinx.fem.functionspace(boxes.box_mesh(boxes.UNIT * [1.01, 1, 1], 2), ("P", 1))
    untouched = dolfinx.fem.Function(V)
    with pytest.raises(ValueError, match=r"outside the body, such as \[1.01"):
        solution.interpolate("von_mises", untouched)
    assert not untouched.x.array.any()
    x, values = nodal(solution.interpolate("von_mises", V, fill_value=np.nan))
    np.testing.assert_allclose(values[:, 0], np.where(x[:, 0] > 1, np.nan, 1 + x[:, 2]), rtol=1e-6)


def test_wrong_arguments_are_named(solution):
    V = dolfinx.fem.functionspace(solution.mesh, ("P", 1, (6,)))
    with pytest.raises(ValueError, match=r"shape \(3, 3\), but V's have \(6,\)"):
        solution.interpolate("stress", V)
    with pytest.raises(ValueError, match="pass one of 'displacement'"):
        solution.interpolate("sigma", V)
    with pytest.raises(TypeError, match="V is a Mesh"):
        solution.interpolate("stress", solution.mesh)


def on_ranks():
    """Two cells, so that one of three ranks has none; into those, and into a mesh within them."""
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
    mesh = boxes.from_arrays(points, [[0, 1, 2, 3], [1, 2, 3, 4]])
    solution, found = bent(mesh), []
    for target in (mesh, boxes.box_mesh(0.4 * boxes.UNIT, 3)):
        for family in ("P", "DG"):
            V = dolfinx.fem.functionspace(target, (family, 2))
            found.append(np.hstack(nodal(solution.interpolate("von_mises", V))))
    V = dolfinx.fem.functionspace(boxes.box_mesh(0.51 * boxes.UNIT, 3), ("P", 1))
    with pytest.raises(ValueError, match="outside the body"):
        solution.interpolate("von_mises", V)
    return np.vstack(found), mesh.topology.index_map(3).size_local


def test_three_ranks_fill_their_ghosts_and_raise_together(mpi):
    found, cells = zip(*mpi(3, on_ranks), strict=True)
    assert 0 in cells
    found = np.vstack(found)
    np.testing.assert_allclose(found[:, 3], 1 + found[:, 2], rtol=1e-5)
