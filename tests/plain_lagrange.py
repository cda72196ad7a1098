"""Stock DOLFINx P1 elements with the true stiffness C(x), on a mesh that ignores the inclusions."""

import basix
import dolfinx.fem.petsc
import numpy as np
import ufl

from dolfinx_eshelby.elements.cells import cell_corners
from dolfinx_eshelby.elements.location import Located, Locator

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def lagrange_space(mesh):
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (3,)))


def lame_constants(matrix, inclusions, points):
    """λ and μ (..., 2) at points (..., 3). A void gets a millionth of the matrix's."""

    def of(material):
        return np.array([material.bulk_modulus, 0]) + material.shear_modulus * np.array([-2 / 3, 1])

    out = np.broadcast_to(of(matrix), (*points.shape[:-1], 2)).copy()
    for k, material in enumerate(inclusions.materials if inclusions else []):
        local = (points - inclusions.centers[k]) @ inclusions.rotations[k] / inclusions.semi_axes[k]
        out[(local**2).sum(axis=-1) < 1] = of(material) if material.E else 1e-6 * of(matrix)
    return out


class PlainLagrange:
    """Solves at once. A cell's strain is uniform, so it takes the mean of C(x). Collective."""

    def __init__(self, V, L, matrix, inclusions=None, *, bcs):
        mesh, self._materials = V.mesh, (matrix, inclusions)
        self._vertices = mesh.geometry.x[cell_corners(mesh)]
        self._locator = Locator(mesh.comm, self._vertices)
        points, weights = basix.make_quadrature(basix.CellType.tetrahedron, 12)
        points = np.column_stack([1 - points.sum(axis=1), points]) @ self._vertices
        lame = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (2,))))
        means = 6 * weights @ lame_constants(matrix, inclusions, points)
        lame.x.array[: means.size] = means.ravel()

        u, v = (ufl.sym(ufl.grad(w)) for w in (ufl.TrialFunction(V), ufl.TestFunction(V)))
        a = (lame[0] * ufl.tr(u) * ufl.tr(v) + 2 * lame[1] * ufl.inner(u, v)) * ufl.dx
        options = DIRECT | {"ksp_error_if_not_converged": True}
        self.u = dolfinx.fem.petsc.LinearProblem(
            a, L, bcs=bcs, petsc_options=options, petsc_options_prefix="plain_lagrange_"
        ).solve()
        self.num_unknowns = 3 * V.dofmap.index_map.size_global

    def _affine(self, points):
        """The displacement (n, 3) and its transposed gradient (n, 3, 3)."""
        located = Located(self._locator, np.asarray(points, dtype=float))
        nodal = self.u.x.array.reshape(-1, 3)[self.u.function_space.dofmap.list[located.cells]]
        x = self._vertices[located.cells]
        slopes = np.linalg.solve(x[:, 1:] - x[:, :1], nodal[:, 1:] - nodal[:, :1])
        values = nodal[:, 0] + np.einsum("nj,nji->ni", located.points - x[:, 0], slopes)
        return located.send_back(values), located.send_back(slopes)

    def displacement(self, points):
        return self._affine(points)[0]

    def stress(self, points):
        slopes = self._affine(points)[1]
        first, shear = lame_constants(*self._materials, np.asarray(points)).T[:, :, None, None]
        trace = np.einsum("nii->n", slopes)[:, None, None]
        return first * trace * np.eye(3) + shear * (slopes + slopes.swapaxes(1, 2))
