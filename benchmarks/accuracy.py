"""Both methods, the error estimate and the adaptive solve, against the resolved references."""

import boxes
import reference
from measure import table

import dolfinx_eshelby as esh

CASES = [reference.load(name) for name in reference.NEAR_TARGETS]


def near(case, solution):
    return case.errors(solution.stress(case.points))[1]


def converged(case):
    fineness, degree, eigenstrain_degree = boxes.ACCURATE[case.name]
    mesh = boxes.graded_mesh(case, fineness)
    solution = boxes.case_problem(case, mesh, degree, eigenstrain_degree=eigenstrain_degree).solve()
    paper = boxes.case_problem(case, mesh, degree, method="chts").solve()
    moved = case.displacement_error(solution.displacement(case.points))
    errors = reference.NEAR_TARGETS[case.name], near(case, solution), near(case, paper)
    return [
        f"`{case.name}`",
        f"{mesh.topology.index_map(3).size_global}, {degree}, {eigenstrain_degree}",
        *(f"{100 * error:.2f}" for error in errors),
        f"{100 * abs(solution.work / case.work - 1):.3f}",
        f"{100 * moved:.3f}",
    ]


def estimated(case):
    fineness, *degrees = boxes.ACCURATE[case.name]
    meshes = [boxes.coarsest_mesh(case)] * 2 + [boxes.graded_mesh(case, fineness)]
    ratios = []
    for mesh, (degree, eigenstrain_degree) in zip(meshes, [(1, 0), (2, 2), degrees], strict=True):
        solution = boxes.case_problem(
            case, mesh, degree, eigenstrain_degree=eigenstrain_degree
        ).solve()
        ratios.append(f"{solution.estimate_error().relative / near(case, solution):.2f}")
    result = esh.solve_adaptive(
        meshes[0],
        lambda V: boxes.conditions(V, case.box, case.fixed, case.tractions),
        case.matrix,
        case.inclusions,
        stress_tolerance=0.03,
    )
    cells, degree, _ = result.history[-1]
    return [
        f"`{case.name}`",
        *ratios,
        f"{100 * near(case, result.solution):.2f}",
        f"{cells}, {degree}",
    ]


def published(case, count):
    solution = boxes.case_problem(case, boxes.star_mesh(case.box, count), 1, method="chts").solve()
    errors = case.errors(solution.stress(case.points))
    return [f"`{case.name}`", 24 * count**3, *(f"{100 * error:.2f}" for error in errors)]


columns = "Cells, facet degree, eigenstrain degree", "Target", "`near`, coupled", "`near`, chts"
table(["Case", *columns, "`work`", "Displacement"], map(converged, CASES))
columns = "Coarsest, degrees 1 and 0", "Coarsest, degrees 2 and 2", "Graded"
table(
    ["Case", *columns, "`near` when asked for 3 %", "Cells, eigenstrain degree"],
    map(estimated, CASES),
)
settings = [(CASES[0], 1), (CASES[0], 2), (CASES[0], 4), *((CASES[k], 2) for k in (1, 2, 3, 5))]
table(["Case", "Cells", "`box`", "`near`"], (published(*each) for each in settings))
