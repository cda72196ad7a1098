"""What 2,523 inclusions cost in the paper's L-shape, over the homogeneous solve and stock P2."""

import sys

import baseline
import l_shape
import numpy as np
from measure import COLUMNS, COMM, fastest, hand_over, measure, say, table
from reference import relative_error

import dolfinx_eshelby as esh

METHODS = ("chts", "coupled")
FINE, WARM_UP = l_shape.MESH_SIZES[-1], 30.0


def particles(count=2523, **shape):
    """The paper's volume fraction, in any number of particles."""
    radius = np.array([4, 8]) * (2523 / count) ** (1 / 3)
    region = l_shape.make_mesh(150.0)
    return esh.random_inclusions(
        region, l_shape.PARTICLE, count=count, radius=tuple(radius), seed=1, **shape
    )


def solve(mesh, inclusions, **options):
    V = esh.facet_space(mesh, 1)
    L, bcs = l_shape.make_conditions(V)
    return esh.CompositeProblem(V, L, l_shape.MATRIX, inclusions, bcs=bcs, **options).solve()


def warm_up(**options):
    solve(l_shape.make_mesh(WARM_UP), particles(300), **options).stress(random_points(100))


def stock(mesh):
    ends = [lambda x, axis=axis: np.isclose(x[axis], 300) for axis in (0, 1)]
    return baseline.solve_stock(mesh, l_shape.MATRIX, *ends, (0, 1, 0), rtol=1e-5)


def random_points(count):
    """This rank's share of points that are uniform in the body."""
    points = np.random.default_rng(COMM.rank).uniform(0, [300, 300, 150], (2 * count + 99, 3))
    return points[points[:, :2].min(axis=1) < 150][: count // COMM.size]


def solve_and_drop(*args, **options):
    """A solution that is kept would count in the next one's memory."""
    solve(*args, **options)


def main():
    mesh, spheres = l_shape.make_mesh(FINE), particles()
    for method in METHODS:
        warm_up(method=method, petsc_options={"pc_type": "mg"})
    runs = {"homogeneous": fastest(2, solve_and_drop, mesh, None)}
    if "--solves-only" in sys.argv:
        runs |= {
            method: fastest(2, solve_and_drop, mesh, spheres, method=method) for method in METHODS
        }
        table(["Problem", *COLUMNS], ([name, *run.row()] for name, run in runs.items()))
        return hand_over({name: run.seconds for name, run in runs.items()})

    stock_seconds = min(stock(mesh).total_seconds for _ in range(2))
    ellipsoids, points, ratios = particles(aspect_ratios=(2, 1.5, 1)), random_points(10**6), []
    for method in METHODS:
        run = measure(solve, mesh, spheres, method=method)
        sampled, runs[f"{method}, spheres"] = (
            measure(run.value.stress, points),
            run._replace(value=None),
        )
        run, default = run._replace(value=None), sampled.value[:20_000].copy()
        sampled = sampled._replace(value=None)
        runs[f"{method}, ellipsoids"] = triaxial = measure(
            solve_and_drop, mesh, ellipsoids, method=method
        )
        tight = solve(
            mesh, spheres, method=method, tolerance=1e-5, petsc_options={"ksp_rtol": 1e-7}
        )
        moved = max(COMM.allgather(relative_error(default, tight.stress(points[:20_000]))))
        del tight
        shares = (
            run.seconds / runs["homogeneous"].seconds,
            triaxial.seconds / run.seconds,
            sampled.seconds / run.seconds,
        )
        ratios.append([method, *(f"{share:.2f}" for share in shares), f"{moved:.3%}"])

    say(f"{mesh.topology.index_map(3).size_global:,} cells, {COMM.size} ranks.\n")
    table(["Problem", *COLUMNS], ([name, *run.row()] for name, run in runs.items()))
    columns = "Over homogeneous", "Ellipsoids over spheres", "A million points over the solve"
    table(["Method", *columns, "Stress moved by the tolerances"], ratios)
    say(
        f"Homogeneous over stock P2 with GAMG ({stock_seconds:.1f} s): "
        f"{runs['homogeneous'].seconds / stock_seconds:.2f}."
    )


if __name__ == "__main__":
    main()
