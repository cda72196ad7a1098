"""A two-level preconditioner: smoothing by facets, then a correction in continuous P1."""

from typing import Any

from petsc4py import PETSc

import dolfinx
import numpy as np

from dolfinx_eshelby.elements import triangle
from dolfinx_eshelby.elements.cells import Cells
from dolfinx_eshelby.runtime.arrays import Floats

_DIRECT_COARSE_SIZE = 50_000


def attach_rigid_motions(matrix: PETSc.Mat, arms: Floats) -> None:
    """Give algebraic multigrid the near null space, from the owned nodes' positions (n, 3)."""
    coordinates = matrix.createVecRight()
    coordinates.setBlockSize(3)
    coordinates.array[:] = arms.ravel()
    motions = PETSc.NullSpace().createRigidBody(coordinates)
    matrix.setNearNullSpace(motions)
    motions.destroy()
    coordinates.destroy()


def _prolongation(cells: Cells, coarse: dolfinx.fem.FunctionSpace) -> PETSc.Mat:
    """The matrix that takes displacements at the vertices to those at the facets' nodes."""
    index_map, size = coarse.dofmap.index_map, cells.nodes.shape[1]
    corners = index_map.local_to_global(coarse.dofmap.list[: len(cells)].ravel())
    corners = corners.reshape(-1, 4)[:, triangle.FACES].reshape(-1, 3)
    # Two cells list a facet's vertices in two orders; sorted, their averages are the values.
    order = np.argsort(corners, axis=1)
    weights = triangle.nodes(cells.degree).T[order].swapaxes(1, 2)
    columns = np.repeat(np.sort(corners, axis=1)[:, None], size, axis=1)
    entries = np.concatenate([columns, weights], axis=2) / cells.sharing[:, None, None]
    columns, weights = np.hsplit(cells.accumulate(slice(None), entries), 2)

    indices = (3 * np.rint(columns)[:, None] + np.arange(3)[:, None]).astype(PETSc.IntType).ravel()
    rows = np.arange(len(indices) + 1, step=3, dtype=PETSc.IntType)
    sizes = (3 * cells.num_owned, None), (3 * index_map.size_local, None)
    csr = rows, indices, np.repeat(weights, 3, axis=0).ravel()
    return PETSc.Mat().createAIJ(sizes, bsize=3, csr=csr, comm=cells.comm)


def set_up_two_levels(
    pc: PETSc.PC, matrix: PETSc.Mat, cells: Cells, symmetric: bool
) -> dict[str, Any]:
    """Give a preconditioner its levels, and return the options that complete it."""
    coarse = dolfinx.fem.functionspace(cells.space.mesh, ("Lagrange", 1))
    prolongation = _prolongation(cells, coarse)
    coarse_matrix = matrix.ptap(prolongation)
    coarse_matrix.setOption(
        PETSc.Mat.Option.SPD if symmetric else PETSc.Mat.Option.SYMMETRIC, symmetric
    )
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    pc.getMGCoarseSolve().setOperators(coarse_matrix)
    size = cells.nodes.shape[1]
    matrix.setVariableBlockSizes(np.full(cells.num_owned // size, 3 * size, dtype=PETSc.IntType))
    options: dict[str, Any] = {
        "mg_levels_ksp_type": "chebyshev",
        "mg_levels_ksp_max_it": 2,
        "mg_levels_ksp_chebyshev_eigenvalues": "0.25,2.7",
        "mg_levels_pc_type": "vpbjacobi",
        "mg_coarse_ksp_type": "preonly",
    }
    if coarse_matrix.size[0] <= _DIRECT_COARSE_SIZE:
        options["mg_coarse_pc_type"] = "cholesky" if symmetric else "lu"
        options["mg_coarse_pc_factor_mat_solver_type"] = "mumps"
    else:
        positions = coarse.tabulate_dof_coordinates()[: coarse.dofmap.index_map.size_local]
        attach_rigid_motions(coarse_matrix, (positions - cells.center) / cells.volume ** (1 / 3))
        options["mg_coarse_pc_type"] = "gamg"
    prolongation.destroy()
    coarse_matrix.destroy()
    return options
