from petsc4py import PETSc

import boxes
import dolfinx
import numpy as np
import pytest
import ufl

import dolfinx_eshelby as esh

MATRIX = esh.Material(1.0, 0.3)
SPHERE = esh.Inclusions([[0.4, 0.5, 0.45]], [0.2], esh.Material(5.0, 0.2))


@pytest.fixture(scope="module")
def V():
    return esh.facet_space(boxes.star_mesh(boxes.UNIT, 1), 1)


def lagrange(V):
    return dolfinx.fem.functionspace(V.mesh, ("Lagrange", 1, (3,)))


def solve(space, **changes):
    L, bcs = boxes.conditions(space, boxes.UNIT, boxes.ROLLERS, boxes.PULL)
    return esh.CompositeProblem(
        **{"V": space, "L": L, "matrix": MATRIX, "inclusions": SPHERE, "bcs": bcs} | changes
    ).solve()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda V: {"L": ufl.TestFunction(V)[0] * ufl.dx}, "volume term"),
        (lambda V: {"L": ufl.div(ufl.TestFunction(V)) * ufl.ds}, "differentiates"),
        (lambda V: {"L": ufl.TestFunction(lagrange(V))[0] * ufl.ds}, "linear form"),
        (
            lambda V: {"L": dolfinx.fem.Constant(V.mesh, np.nan) * ufl.TestFunction(V)[0] * ufl.ds},
            "not finite",
        ),
        (lambda V: {"V": lagrange(V), "L": None, "bcs": None}, "facet_space"),
        (
            lambda V: {"bcs": boxes.conditions(lagrange(V), boxes.UNIT, boxes.CLAMP, [])[1]},
            r"bcs\[0\]",
        ),
        (
            lambda V: {"bcs": [dolfinx.fem.dirichletbc(np.zeros(3), np.int32([]), V)]},
            "no degree of freedom",
        ),
        (lambda V: {"bcs": None}, "unsupported .* translation along x"),
        (lambda V: {"L": None, "bcs": None, "body_force": (0, 0, 1)}, "translation along z"),
        (
            lambda V: {
                "L": ufl.FacetNormal(V.mesh)[0] * ufl.TestFunction(V)[1] * ufl.ds,
                "bcs": None,
            },
            "rotation about z",
        ),
        (lambda V: {"inclusions": SPHERE.scaled(1000)}, "miss the body"),
        (lambda V: {"inclusions": SPHERE + SPHERE.translated([0.3, 0, 0])}, "shrink_overlaps"),
        (lambda V: {"inclusions": [SPHERE]}, "pass Inclusions"),
        (lambda V: {"matrix": esh.Material(0, 0)}, "matrix has E = 0"),
        (lambda V: {"method": "fem"}, "method is 'fem'"),
        (lambda V: {"eigenstrain_degree": 5}, "eigenstrain_degree is 5"),
        (lambda V: {"tolerance": -1}, "tolerance is -1"),
        (lambda V: {"body_force": 9.81}, "body_force has shape"),
    ],
)
def test_bad_input_is_named(V, change, words):
    with pytest.raises(ValueError, match=words):
        solve(V, **change(V))


@pytest.mark.parametrize("method", ["chts", "coupled"])
@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 2},
        {"coupling_ksp_max_it": 1},
        {"ksp_type": "preonly", "pc_type": "jacobi", "coupling_ksp_max_it": 5},
    ],
)
def test_a_solver_that_fails_raises_and_leaves_no_options(V, method, options):
    two = SPHERE + SPHERE.translated([0.41, 0, 0])
    with pytest.raises(RuntimeError, match="did not converge"):
        solve(V, inclusions=two, method=method, petsc_options=options, petsc_options_prefix="mine_")
    assert not PETSc.Options("mine_").getAll()


def test_a_loose_part_under_load_raises():
    points, cells = boxes.star_arrays(boxes.UNIT * [0.4, 1, 1], 1)
    apart = boxes.from_arrays(
        np.vstack([points, points + np.array([0.6, 0, 0])]), np.vstack([cells, cells + len(points)])
    )
    with pytest.raises(RuntimeError, match="every part of the mesh is supported"):
        boxes.problem(apart, 1, MATRIX, None).solve()


def test_a_problem_too_large_is_refused_with_its_size(monkeypatch):
    monkeypatch.setenv("DOLFINX_ESHELBY_MEMORY_GB", "1")
    V = esh.facet_space(boxes.box_mesh(boxes.UNIT, 10), 3)
    with pytest.raises(MemoryError, match=r"needs about \d\.\d GB .* 1\.0 GB free"):
        esh.CompositeProblem(V, None, MATRIX)


def test_points_outside_give_nan_and_those_on_the_boundary_do_not(V):
    stress = solve(V).stress([[1, 1, 1], [0.5, 0, 0.5], [1 + 1e-6, 0.5, 0.5], [-7, 0, 0]])
    assert np.isnan(stress).all(axis=(1, 2)).tolist() == [False, False, True, True]


def test_the_papers_method_says_that_it_has_no_degree(V):
    with pytest.warns(UserWarning, match="ignores eigenstrain_degree"):
        solve(V, method="chts", eigenstrain_degree=2)
