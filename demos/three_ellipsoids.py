"""The paper's first example: three ellipsoids in a cube that is pulled on three faces.

Run `mpiexec -n 2 python demos/three_ellipsoids.py`. It writes three_ellipsoids.png, with σ_yy of
the paper's element on the plane x = 0, and its error against a converged coupled solution.
That element is close even on 24 cells, but a finer mesh does not bring it closer.
"""

import argparse
import itertools

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

import dolfinx_eshelby as esh

COMM, HALF = MPI.COMM_WORLD, 300.0
MATRIX = esh.Material(E=1.0, nu=0.1)
ANGLES = [[74.21, 48.44, -48.07], [37.27, 22.27, -25.51], [46.74, 11.17, -26.30]]
ELLIPSOIDS = esh.Inclusions(
    centers=[[-48.07, 78.27, 14.81], [16.45, 178.64, -154.51], [127.93, -65.94, -27.32]],
    semi_axes=[[50, 75, 100], [50, 100, 75], [100, 75, 50]],
    materials=esh.Material(E=2.0, nu=0.1),
    rotations=Rotation.from_euler("ZXZ", ANGLES, degrees=True),
)
# The paper's unknowns, by the number of tiles along an edge.
UNKNOWNS = {1: 540, 2: 3_888, 4: 29_376}


def say(text):
    if COMM.rank == 0:
        print(text, flush=True)


def make_mesh(tiles):
    """Cubes, each cut into 24 tetrahedra: one from each edge of each face to the two centres."""
    square = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    tile = [
        np.roll([(0, 0, 0), (side, 0, 0), (side, *start), (side, *end)], axis, axis=1)
        for axis, side in itertools.product(range(3), (-1, 1))
        for start, end in itertools.pairwise([*square, square[0]])
    ]
    centers = np.array(list(itertools.product(range(1 - tiles, tiles, 2), repeat=3)))
    corners = (centers[:, None, None] + tile).reshape(-1, 3)
    points, cells = np.unique(
        corners if COMM.rank == 0 else corners[:0], axis=0, return_inverse=True
    )
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,)))
    return dolfinx.mesh.create_mesh(COMM, cells.reshape(-1, 4), domain, points * HALF / tiles)


def solve(tiles, degree, **options):
    """Rollers on the three upper faces, and a unit pull on the three lower ones."""
    mesh = make_mesh(tiles)
    V, bcs = esh.facet_space(mesh, degree), []
    for i in range(3):
        face = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x, i=i: np.isclose(x[i], HALF))
        dofs = dolfinx.fem.locate_dofs_topological(V.sub(i), 2, face)
        bcs.append(dolfinx.fem.dirichletbc(0.0, dofs, V.sub(i)))
    lower = dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: np.isclose(x, -HALF).any(0))
    # A facet's corners may lie on lower faces while it does not; its midpoint tells.
    lower = lower[np.isclose(dolfinx.mesh.compute_midpoints(mesh, 2, lower), -HALF).any(axis=1)]
    ds = ufl.Measure("ds", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, lower, 1))
    L = ufl.inner(ufl.FacetNormal(mesh), ufl.TestFunction(V)) * ds(1)
    problem = esh.CompositeProblem(V, L, MATRIX, ELLIPSOIDS, bcs=bcs, **options)
    return problem.solve(), V.dofmap.index_map.size_global * V.dofmap.index_map_bs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarse reference and picture")
    quick = parser.parse_args().quick
    reference, _ = solve(2, 2) if quick else solve(4, 3, eigenstrain_degree=4)
    say(f"Reference: estimated stress error {reference.estimate_error().relative:.2%}")

    probes = np.random.default_rng(0).uniform(-HALF, HALF, (4000, 3)) * [0, 1, 1]
    exact, errors = reference.stress(probes)[:, 1, 1], []
    figure = Figure((13, 7.2), layout="compressed")
    plane = {"normal": "x", "pixels": 60 if quick else 400}
    for (tiles, expected), (top, bottom) in zip(
        UNKNOWNS.items(), figure.subplots(2, 3).T, strict=True
    ):
        solution, unknowns = solve(tiles, 1, method="chts")
        assert unknowns == expected
        difference = solution.stress(probes)[:, 1, 1] - exact
        errors.append(np.linalg.norm(difference) / np.linalg.norm(exact))
        title = f"{24 * tiles**3:,} cells, {unknowns:,} unknowns"
        say(f"{title}: root-mean-square error of σ_yy on x = 0 is {errors[-1]:.2%}")

        def error(points, solution=solution):
            return (solution.stress(points) - reference.stress(points))[:, 1, 1]

        stress_style = {"label": r"$\sigma_{yy}$", "limits": (0.6, 1.7)}
        error_style = {"label": r"error of $\sigma_{yy}$", "limits": (-0.1, 0.1)}
        esh.plot_slice(solution, field="stress_yy", ax=top, **stress_style, **plane)
        esh.plot_slice(solution, field=error, ax=bottom, **error_style, **plane)
        top.set_title(title)
        bottom.set_title(f"root-mean-square error {errors[-1]:.2%}")
    assert max(errors) < 0.03, "the element comes close on every mesh"
    if COMM.rank == 0:
        figure.savefig("three_ellipsoids.png", dpi=85)


if __name__ == "__main__":
    main()
