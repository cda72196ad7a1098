from mpi4py import MPI

import basix.ufl
import boxes
import dolfinx
import numpy as np
import pytest
import ufl

import dolfinx_eshelby as esh


@pytest.mark.parametrize(("count", "unknowns"), [(1, 540), (2, 3888), (4, 29376)])
def test_the_papers_meshes_have_its_unknowns(count, unknowns):
    V = esh.facet_space(boxes.star_mesh(boxes.UNIT, count), 1)
    assert V.dofmap.index_map.size_global * V.dofmap.index_map_bs == unknowns


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_polynomial_tractions_do_their_exact_work_on_the_boundary_alone(degree):
    V = esh.facet_space(boxes.distorted_mesh(1), degree)
    x, u = ufl.SpatialCoordinate(V.mesh), dolfinx.fem.Function(V)
    u.interpolate(lambda p: np.array([p[1] ** degree, p[0], p[2]]))
    ds = ufl.Measure("ds", V.mesh, subdomain_data=boxes.face_tags(V.mesh, boxes.UNIT))
    load = dolfinx.fem.form(x[1] ** degree * ufl.TestFunction(V)[0] * ds(1))
    forces = dolfinx.fem.assemble_vector(load).array
    assert forces @ u.x.array == pytest.approx(1 / (2 * degree + 1), rel=1e-12)
    elsewhere = V.tabulate_dof_coordinates()[:, 0] < 1 - 1e-9
    assert np.abs(forces.reshape(-1, 3)[elsewhere]).max() < 1e-13


def curved_mesh():
    element = basix.ufl.element("Lagrange", "tetrahedron", 2, shape=(3,))
    points = element.basix_element.points.copy()
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(10)[None], ufl.Mesh(element), points)


@pytest.mark.parametrize(
    ("mesh", "degree", "words"),
    [
        (lambda: dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1), 1, "2D"),
        (
            lambda: boxes.box_mesh(boxes.UNIT, 1, cell_type=dolfinx.mesh.CellType.hexahedron),
            1,
            "hexahedron",
        ),
        (curved_mesh, 1, "curved"),
        (lambda: boxes.box_mesh(boxes.UNIT, 1, dtype=np.float32), 1, "float32"),
        (lambda: boxes.box_mesh(boxes.UNIT, 1), 4, "degree is 4"),
    ],
)
def test_other_meshes_and_degrees_are_refused(mesh, degree, words):
    with pytest.raises(ValueError, match=words):
        esh.facet_space(mesh(), degree)
