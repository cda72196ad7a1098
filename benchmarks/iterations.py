"""The iterations of the two-level solver, to a residual of 1e-5, as the mesh is refined."""

import itertools

import boxes
from measure import table

import dolfinx_eshelby as esh

COUNTS = {1: (4, 8, 16), 2: (3, 6, 10), 3: (2, 4, 6)}
SPHERES = esh.random_inclusions(boxes.UNIT, esh.Material(5, 0.2), count=20, volume_fraction=0.1)
OPTIONS = {"pc_type": "mg", "ksp_rtol": 1e-5, "ksp_max_it": 400}


def iterations(count, degree, nu, method):
    mesh, options = boxes.box_mesh(boxes.UNIT, count), {"method": method, "petsc_options": OPTIONS}
    problem = boxes.problem(
        mesh, degree, esh.Material(1, nu), SPHERES, fixed=boxes.CLAMP, **options
    )
    try:
        outer, inner = problem.solve().iterations
    except RuntimeError:
        return "stalls"
    return f"{inner} ({outer})" if outer else str(inner)


def row(degree):
    cases = itertools.product(("chts", "coupled"), (0.3, 0.49))
    series = (
        [iterations(count, degree, nu, method) for count in COUNTS[degree]] for method, nu in cases
    )
    return [
        degree,
        " / ".join(f"{6 * count**3:,}" for count in COUNTS[degree]),
        *map(" / ".join, series),
    ]


columns = "chts, ν = 0.3", "chts, ν = 0.49", "coupled, ν = 0.3", "coupled, ν = 0.49"
table(["Facet degree", "Cells", *columns], map(row, COUNTS))
