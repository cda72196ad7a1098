"""The time to mesh and solve each reference case, against Lagrange elements that resolve it.

Each side runs at the cheapest setting found that meets the case's `near` target.
"""

import baseline
import boxes
import reference
from measure import fastest, table

# The fineness of `boxes.graded_mesh`, the facet degree and the eigenstrain degree.
CHEAPEST = {
    "triple": (0.53, 2, 2),
    "triple_stiff": (0.73, 3, 4),
    "triple_voids": (0.99, 2, 4),
    "spheres_40": (0.73, 2, 4),
    "beam_bending": (0.73, 3, 2),
    "cut_spheres": (0.66, 3, 2),
}
# Like the baseline's, these are only as tight as errors of a percent need.
LOOSE = {"tolerance": 1e-2, "petsc_options": {"pc_type": "mg", "ksp_rtol": 3e-3}}


def solve(case, fineness, degree, eigenstrain_degree):
    mesh = boxes.graded_mesh(case, fineness)
    return boxes.case_problem(
        case, mesh, degree, eigenstrain_degree=eigenstrain_degree, **LOOSE
    ).solve()


def compare(name):
    case, row = reference.load(name), [f"`{name}`"]
    repeats = 5 if len(case.inclusions) < 10 else 2
    baseline.solve(reference.load("triple"), baseline.Setting(3, 6, 0.5))  # compiles its forms
    runs = (
        fastest(repeats, baseline.solve, case, baseline.CHEAPEST[name]),
        fastest(repeats, solve, case, *CHEAPEST[name]),
    )
    for run in runs:
        near = case.errors(run.value.stress(case.points))[1]
        row += [
            f"{100 * near:.2f}" + (" (missed)" if near > reference.NEAR_TARGETS[name] else ""),
            f"{run.seconds:.2f}",
        ]
    return [
        *row,
        runs[1].value.mesh.topology.index_map(3).size_global,
        f"{runs[0].seconds / runs[1].seconds:.1f}",
    ]


if __name__ == "__main__":
    columns = "Resolved: `near` %", "Seconds", "Coupled: `near` %", "Seconds", "Cells", "Ratio"
    table(["Case", *columns], map(compare, CHEAPEST))
