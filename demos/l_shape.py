"""The paper's second example: an L-shaped bracket with 2,523 spheres, on three meshes.

Run `mpiexec -n 2 python demos/l_shape.py`. It writes l_shape.png, with σ_xy on the mid-plane.
"""

import argparse
import time

from mpi4py import MPI

import dolfinx
import gmsh
import matplotlib.pyplot as plt
import numpy as np
import ufl

import dolfinx_eshelby as esh

MATRIX, PARTICLE = esh.Material(E=1.0, nu=0.1), esh.Material(E=2.0, nu=0.1)
# The sizes at which gmsh comes closest to the paper's 1,074, 8,772 and 30,007 cells.
MESH_SIZES = (42.0, 18.5, 11.8)


def make_mesh(size, comm=MPI.COMM_WORLD):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    if comm.rank == 0:
        occ = gmsh.model.occ
        block, notch = occ.addBox(0, 0, 0, 300, 300, 150), occ.addBox(150, 150, 0, 150, 150, 150)
        [(_, body)], _ = occ.cut([(3, block)], [(3, notch)])
        occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [body], 1)
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(3)
    mesh = dolfinx.io.gmsh.model_to_mesh(gmsh.model, comm, 0).mesh
    gmsh.finalize()
    return mesh


def end_facets(mesh, axis):
    return dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: np.isclose(x[axis], 300))


def make_conditions(V):
    """A unit pull on y = 300, and a clamp on x = 300."""
    mesh = V.mesh
    ds = ufl.Measure(
        "ds", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, end_facets(mesh, 1), 1)
    )
    clamped = dolfinx.fem.locate_dofs_topological(V, 2, end_facets(mesh, 0))
    return ufl.TestFunction(V)[1] * ds(1), [dolfinx.fem.dirichletbc(np.zeros(3), clamped, V)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="chts", choices=["chts", "coupled"])
    parser.add_argument("--quick", action="store_true", help="one coarse mesh and fewer spheres")
    args = parser.parse_args()
    root = MPI.COMM_WORLD.rank == 0
    sizes, count, pixels = ((75.0,), 60, 80) if args.quick else (MESH_SIZES, 2523, 500)

    spheres = esh.random_inclusions(make_mesh(150.0), PARTICLE, count=count, radius=(4, 8), seed=1)
    x, y = np.meshgrid(*[np.linspace(0, 300, pixels)] * 2)
    points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 75.0)])
    figure, axes = plt.subplots(
        1, len(sizes), figsize=(5 * len(sizes) + 1, 5), layout="constrained"
    )
    for size, ax in zip(sizes, np.atleast_1d(axes), strict=True):
        mesh = make_mesh(size)
        V = esh.facet_space(mesh, degree=1)
        L, bcs = make_conditions(V)
        start = time.perf_counter()
        solution = esh.CompositeProblem(V, L, MATRIX, spheres, bcs=bcs, method=args.method).solve()
        seconds, cells = time.perf_counter() - start, mesh.topology.index_map(3).size_global

        reaction = solution.reaction(end_facets(mesh, 0))
        assert np.allclose(reaction / 150**2, [0, -1, 0], atol=1e-4), "the clamp carries the load"
        stress = solution.stress(points if root else [])
        if root:
            print(f"{cells:,} cells: work {solution.work:.5g}, in {seconds:.1f} s", flush=True)
            image = ax.pcolormesh(
                x, y, stress[:, 0, 1].reshape(x.shape), cmap="RdBu_r", vmin=-3, vmax=3
            )
            ax.set(title=f"{cells:,} cells", xlabel="x", ylabel="y", aspect="equal")
    if root:
        figure.colorbar(image, ax=axes, label=r"$\sigma_{xy}$ on $z = 75$", extend="both")
        figure.savefig("l_shape.png", dpi=120)


if __name__ == "__main__":
    main()
