"""Conditions, loads of every kind, and apparent stiffness."""

import boxes
import dolfinx
import kelvin
import numpy as np
import pytest
import ufl
from reference import relative_error
from scipy.spatial.transform import Rotation

import dolfinx_eshelby as esh

MATRIX, VOID, HARD = esh.Material(1.0, 0.3), esh.Material(0.0, 0.3), esh.Material(5.0, 0.2)
SPHERE = esh.Inclusions([[0.4, 0.5, 0.45]], [0.2], HARD)
POINTS = np.random.default_rng(0).uniform(size=(200, 3))
BOTH_ENDS = [*boxes.PULL, {"face": "x-", "value": [-1, 0, 0]}]
both_methods = pytest.mark.parametrize("method", ["chts", "coupled"])


@pytest.fixture
def mesh():
    return boxes.star_mesh(boxes.UNIT, 2)


def test_a_traction_that_varies_bends_the_body(mesh):
    V = esh.facet_space(mesh, 2)
    x, n, v = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.TestFunction(V)
    solution = esh.CompositeProblem(V, (x[2] - 0.5) * n[0] * v[0] * ufl.ds, MATRIX).solve()
    assert (
        np.abs(
            solution.stress(POINTS) - (POINTS[:, 2, None, None] - 0.5) * np.diag([1, 0, 0])
        ).max()
        < 1e-9
    )
    assert solution.work == pytest.approx(1 / 12)


@both_methods
def test_solving_again_follows_the_values_and_reuses_the_matrix(mesh, method):
    V = esh.facet_space(mesh, 1)
    tags, pull, shift = (
        boxes.face_tags(mesh, boxes.UNIT),
        *(dolfinx.fem.Constant(mesh, 0.0) for _ in range(2)),
    )
    bcs = boxes.conditions(V, boxes.UNIT, boxes.ROLLERS[1:], [])[1]
    bcs.append(
        dolfinx.fem.dirichletbc(
            shift, dolfinx.fem.locate_dofs_topological(V.sub(0), 2, tags.find(0)), V.sub(0)
        )
    )
    L = pull * ufl.TestFunction(V)[0] * ufl.ds(subdomain_data=tags)(1)
    problem = esh.CompositeProblem(V, L, MATRIX, SPHERE, bcs=bcs, method=method)
    assert not problem.solve().stress(POINTS).any()
    assemblies = dolfinx.common.timing("Eshelby: assemble")[0]
    pull.value = 1.0
    first = problem.solve()
    pull.value, shift.value = -2.0, 0.5
    second = problem.solve()
    assert (
        relative_error(second.displacement(POINTS), [0.5, 0, 0] - 2 * first.displacement(POINTS))
        < 1e-7
    )
    assert second.work == pytest.approx(4 * first.work - 1)
    assert dolfinx.common.timing("Eshelby: assemble")[0] == assemblies


def test_a_user_can_assemble_and_solve_the_papers_system(mesh):
    V = esh.facet_space(mesh, 1)
    L, bcs = boxes.conditions(V, boxes.UNIT, boxes.ROLLERS, boxes.PULL)
    problem = esh.CompositeProblem(V, L, MATRIX, SPHERE, bcs=bcs, method="chts")
    form, work = problem.a, problem.solve().work
    del problem
    forces = dolfinx.fem.assemble_vector(dolfinx.fem.form(L)).array
    matrix = dolfinx.fem.assemble_matrix(form, bcs=bcs).to_dense()
    assert forces @ np.linalg.solve(matrix, forces) == pytest.approx(work, rel=1e-9)


@both_methods
@pytest.mark.parametrize("fixed", [[], boxes.ROLLERS[1:2]], ids=["free", "partly held"])
@pytest.mark.parametrize("solver", ["lu", "mg"])
def test_balanced_loads_solve_without_the_free_motions(mesh, method, fixed, solver):
    centred = esh.Inclusions([[0.5] * 3], [0.2], HARD)
    options = {"method": method, "petsc_options": {"pc_type": solver}}
    solution = boxes.problem(
        mesh, 1, MATRIX, centred, fixed=fixed, tractions=BOTH_ENDS, **options
    ).solve()
    mirrored = solution.displacement(POINTS * [-1, 1, -1] + [1, 0, 1]) * [-1, 1, -1]
    assert relative_error(mirrored, solution.displacement(POINTS)) < 2e-4
    assert 0.93 < solution.work < 0.97


@both_methods
def test_a_load_on_interior_facets(mesh, method):
    """The work of a load on the middle plane is reciprocal to that on the end."""
    V = esh.facet_space(mesh, 2)
    middle = dolfinx.mesh.locate_entities(mesh, 2, lambda x: np.isclose(x[0], 0.5))
    dS = ufl.Measure("dS", mesh, subdomain_data=dolfinx.mesh.meshtags(mesh, 2, middle, 1))
    bcs = boxes.conditions(V, boxes.UNIT, boxes.CLAMP, [])[1]
    solution = esh.CompositeProblem(
        V, ufl.avg(ufl.TestFunction(V))[0] * dS(1), MATRIX, SPHERE, bcs=bcs, method=method
    ).solve()
    y, z = (np.indices((60, 60)).reshape(2, -1) + 0.5) / 60
    mean = solution.displacement(np.column_stack([np.full_like(y, 0.5), y, z]))[:, 0].mean()
    assert solution.work == pytest.approx(mean, rel=5e-3)


@both_methods
def test_a_sphere_that_does_not_fit(mesh, method):
    matrix, particle = esh.Material(3, 0.35, alpha=6e-5), esh.Material(70, 0.2, alpha=1e-5)
    bulk, shear, misfit, radius = 70 / (3 * (1 - 0.4)), 3 / 2.7, 5e-3, 0.02
    pressure, volume = (
        12 * bulk * shear * misfit / (3 * bulk + 4 * shear),
        4 / 3 * np.pi * radius**3,
    )
    expected = -pressure * np.array([np.eye(3), np.diag([1, -0.5, -0.5]) / 8])
    center = np.array([0.45, 0.55, 0.4])
    for material, load, energy in [
        (particle, {"temperature_change": -100}, 1.5 * pressure * misfit * volume),
        (particle, {"eigenstrain": misfit * np.eye(3)}, 1.5 * pressure * misfit * volume),
        (VOID, {"pressure": pressure}, 3 * pressure**2 * volume / (8 * shear)),
    ]:
        sphere = esh.Inclusions([center], [radius], material)
        solution = boxes.problem(
            mesh, 1, matrix, sphere, tractions=[], method=method, **load
        ).solve()
        assert (
            relative_error(solution.stress([center, center + 2 * radius * np.eye(3)[0]]), expected)
            < 1e-3
        )
        assert solution.strain_energy() == pytest.approx(energy, rel=1e-3)
        shrinkage = 6e-5 * load.get("temperature_change", 0)
        assert solution.displacement([1, 1, 1])[0] == pytest.approx([shrinkage] * 3, abs=2e-6)


def test_a_held_body_that_is_warmed_is_under_pressure(mesh):
    fixed = [{"face": face, "component": k // 2, "value": 0} for k, face in enumerate(boxes.FACES)]
    matrix = esh.Material(2, 0.25, alpha=1e-3)
    solution = boxes.problem(
        mesh, 1, matrix, None, fixed=fixed, tractions=[], temperature_change=10
    ).solve()
    assert np.abs(solution.stress(POINTS) + 0.04 * np.eye(3)).max() < 1e-12
    assert np.abs(solution.strain(POINTS)).max() < 1e-12
    assert solution.strain_energy() == pytest.approx(1.5 * 0.04 * 0.01)


@both_methods
def test_mctigues_cavity_under_a_free_surface(method):
    """A quarter of the half space, refined towards the cavity."""
    box, radius, nu = np.array([[0.0, 0, -32], [32, 32, 0]]), 0.3, MATRIX.nu
    mesh = boxes.box_mesh(box, 2)
    for reach in 20 * 0.5 ** np.arange(5):
        mesh.topology.create_entities(1)
        edges = dolfinx.mesh.locate_entities(mesh, 1, lambda x, r=reach: np.abs(x).max(axis=0) < r)
        mesh = dolfinx.mesh.refine(mesh, edges)[0]
    cavity = esh.Inclusions([[0, 0, -1]], [radius], VOID)
    solution = boxes.problem(
        mesh, 3, MATRIX, cavity, box, tractions=[], pressure=1.0, method=method
    ).solve()
    r = np.array([0.01, 0.5, 1, 2])
    correction = radius**3 / (7 - 5 * nu) * ((1 + nu) / 2 - 3.75 * (2 - nu) / (1 + r**2))
    uplift = 2 * (1 + nu) * radius**3 * (1 - nu) * (1 + r**2) ** -1.5 * (1 - correction)
    assert relative_error(solution.displacement(np.outer(r, [0.8, 0.6, 0]))[:, 2], uplift) < 0.01


@both_methods
def test_a_column_under_its_own_weight(mesh, method):
    sides = [
        {"face": face, "component": k // 2, "value": 0} for k, face in enumerate(boxes.FACES[:5])
    ]
    options = {"fixed": sides, "tractions": [], "body_force": (0, 0, -2), "method": method}
    unit = np.diag([3 / 7, 3 / 7, 1])
    plain = boxes.problem(mesh, 2, MATRIX, None, **options).solve()
    assert np.abs(plain.stress(POINTS) - 2 * (POINTS[:, 2, None, None] - 1) * unit).max() < 1e-9
    assert plain.strain_energy() == pytest.approx(
        2 / 3 / kelvin.hooke(MATRIX, np.diag([0, 0, 1]))[2, 2]
    )

    small = esh.Inclusions([[0.4, 0.55, 0.3]], [0.02], HARD)
    solution = boxes.problem(mesh, 2, MATRIX, small, **options).solve()
    exact = esh.InfiniteMedium(MATRIX, small).solve(plain.strain(small.centers)[0])
    assert relative_error(solution.stress(small.centers), exact.stress(small.centers)) < (
        0.1 if method == "chts" else 1e-3
    )
    assert solution.reaction(boxes.face_tags(mesh, boxes.UNIT).find(4)) == pytest.approx(
        [0, 0, 2], abs=1e-8
    )


@both_methods
def test_an_anisotropic_inclusion_is_the_same_however_its_axes_are_listed(mesh, method):
    stiffness, turn, axes = (
        np.diag([30.0, 4, 2, 1, 2, 3]) + 0.5,
        Rotation.from_rotvec([0.4, 1, -0.3]).as_matrix(),
        np.array([0.1, 0.25, 0.15]),
    )
    order, voigt_order = [1, 2, 0], [1, 2, 0, 4, 5, 3]
    listed = [
        esh.Inclusions([[0.5] * 3], [axes], esh.AnisotropicMaterial(stiffness), [turn]),
        esh.Inclusions(
            [[0.5] * 3],
            [axes[order]],
            esh.AnisotropicMaterial(stiffness[voigt_order][:, voigt_order]),
            [turn[:, order]],
        ),
        esh.Inclusions(
            [[0.5] * 3], [axes[order]], esh.AnisotropicMaterial(stiffness), [turn[:, order]]
        ),
    ]
    first, same, other = (
        boxes.problem(mesh, 1, MATRIX, each, method=method).solve().stress(POINTS)
        for each in listed
    )
    assert relative_error(same, first) < 1e-8 < 0.01 < relative_error(other, first)


def moduli(voigt):
    bulk = voigt[:3, :3].sum() / 9
    return np.array([bulk, (np.trace(voigt[:3, :3]) + 2 * np.trace(voigt[3:, 3:]) - 3 * bulk) / 10])


@both_methods
@pytest.mark.parametrize("material", [HARD, VOID])
def test_apparent_stiffness_brackets_mori_tanaka_and_tends_to_the_dilute_estimate(
    mesh, method, material
):
    own, inner = (np.array([each.bulk_modulus, each.shear_modulus]) for each in (MATRIX, material))
    eshelby = np.array([(1 + 0.3) / (3 * 0.7), 2 * (4 - 1.5) / (15 * 0.7)])
    for fraction in (1e-3, 0.03):
        sphere = esh.Inclusions(
            [[0.48, 0.5, 0.53]], [(0.75 * fraction / np.pi) ** (1 / 3)], material
        )
        upper, lower = esh.apparent_stiffness(
            esh.facet_space(mesh, 1), MATRIX, sphere, method=method
        )
        for bound in (upper, lower):
            assert relative_error(bound.T, bound) < 1e-3 * fraction**0.5
        assert np.linalg.eigvalsh(upper + upper.T - lower - lower.T)[0] > 0
        dilute, mori_tanaka = (
            fraction / (1 / (inner - own) + share * eshelby / own) for share in (1, 1 - fraction)
        )
        for bound in (upper, lower):
            assert moduli(bound) - own == pytest.approx(dilute, rel=4 * fraction)
            assert moduli(bound) - own == pytest.approx(mori_tanaka, rel=4 * fraction)


def test_open_pores_leave_no_static_stiffness(mesh):
    with pytest.warns(UserWarning, match="static stiffness is zero"):
        upper, lower = esh.apparent_stiffness(
            esh.facet_space(mesh, 1), MATRIX, esh.Inclusions([[1, 0.5, 0.5]], [0.2], VOID)
        )
    assert not lower.any()
    assert 0.95 < moduli(upper)[1] / MATRIX.shear_modulus < 1 - 2 / 3 * np.pi * 0.2**3
