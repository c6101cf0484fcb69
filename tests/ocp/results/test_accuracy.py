"""The error of a discretisation: its measure, the warning, the word on stiffness, and plants that have none."""

import warnings

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp

pytestmark = pytest.mark.filterwarnings("error::ocp.AccuracyWarning")
DT = 0.5


def lag(unit=1.0, offset=0.0):
    """x decays at a rate that is a parameter; a discrete counter and an idle input sit beside it."""
    problem = ocp.Problem(4, dt=DT)
    (x, count), u = problem.states("x count"), problem.control("u")
    problem.der(x, -problem.parameter("rate", value=1) * (x - offset) + unit * u)
    problem.next(count, count + 1)
    problem.stage_cost(u**2)
    problem.bound(u, -1, 1)
    problem.bound(x, None, problem.parameter("top", value=np.inf), name="top")
    return problem


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-4, 0), (1e4, 1e5)])
@pytest.mark.parametrize(("integrator", "terms"), [("euler", 2), ("rk4", 5)])
def test_the_integration_error_is_that_of_the_truncated_series(integrator, terms, unit, offset):
    solver = lag(unit, offset).solver(integrator=integrator, engine="python")
    solution, z = solver.solve([offset + unit, 0], {"rate": 0.2}), -0.2 * DT
    factor = np.sum(z ** np.arange(terms) / [1, 1, 2, 6, 24][:terms])
    assert solution.accuracy().integration == pytest.approx(
        abs(factor - np.exp(z)) / (1 - factor**4), rel=1e-3, abs=2e-8
    )
    assert solution.accuracy().between == {"u": 0, "top": 0}
    assert "integration error" in str(solution.report())


@pytest.mark.parametrize("integrator", ["euler", "rk4", "gauss"])
def test_a_solve_warns_only_if_it_misleads(engine, integrator):
    solver = lag().solver(engine=engine, integrator=integrator)
    assert solver.solve([1, 0], {"rate": 0.3}).success
    assert solver.solve([0, 0], {"rate": 40}).success  # at rest there is no error
    with pytest.warns(ocp.AccuracyWarning, match=r"from t = .* integration error of 'x'") as caught:
        solution = solver.solve([1, 0], {"rate": 40})
    assert caught[0].filename == __file__
    assert ("stiff" in str(caught[0].message)) == (integrator != "gauss")
    assert "misleading" in str(solution.report())
    assert solver.solve_batch([[1, 0]], {"rate": 40}, progress=False)[0].success


def test_the_remedies_for_stiffness_work_and_a_failure_names_them():
    given = {"x0": [1, 0], "params": {"rate": 40, "top": 2}}
    failed = lag().solver().solve(**given)
    assert not failed.success
    assert "stiff" in failed.message
    assert 'integrator="radau", or substeps=20' in failed.message
    assert lag().solver(integrator="radau").solve(**given).success
    assert lag().solver(substeps=20).solve(**given).success
    assert "stiff" not in lag().solver().solve([1, 0], {"top": -9}).message


def test_a_jump_through_a_constraint_is_found(engine):
    problem = ocp.Problem(3, dt=1)
    x, u = problem.state("x"), problem.control("u")
    problem.der(x, u)
    problem.stage_cost((u - 2) ** 2)
    problem.subject_to((x - 3) ** 2 >= 0.25, name="gap")
    with pytest.warns(ocp.AccuracyWarning, match=r"'gap'.* holds at t = 1 and 2, but is violated by 0.25"):
        solution = problem.solver(engine=engine).solve([0], guess={"u": 2})
    assert solution.accuracy().between == pytest.approx({"gap": 0.25})


def test_a_controller_warns_after_its_first_call_and_a_simulation_once_later_on(engine):
    mpc = lag().controller(engine=engine, rti=True)
    with pytest.warns(ocp.AccuracyWarning):
        mpc([1, 0], {"rate": 5})
    mpc([1, 0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ocp.simulate(mpc, [1, 0], 25, params={"rate": lambda t: 0.01 if t < 4 else 5.5})
    assert [warning.category for warning in caught] == [ocp.AccuracyWarning]


@pytest.mark.parametrize("rate", [0.1, 3, 1e6])
def test_a_plant_is_integrated_with_error_control_in_single_runs_and_batches(rate):
    plant = ocp.Problem(1, dt=DT)
    (x, count), u = plant.states("x count"), plant.control("u")
    plant.der(x, -plant.parameter("speed") * (x - count) + u)
    plant.next(count, count + 1)
    mpc, exact = lag().controller(), [1.0]
    for count in range(4):
        exact.append(count + (exact[-1] - count) * np.exp(-rate * DT))
    run = ocp.simulate(mpc, [1, 0], 4, plant=plant, params={"speed": rate})
    assert_allclose(run.x, np.c_[exact, range(5)], atol=1e-7)
    (batch,) = ocp.simulate_batch(mpc, [[1, 0]], 4, plant=plant, params={"speed": rate}, progress=False)
    assert np.array_equal(batch.x, run.x)


def test_a_plant_may_be_a_stiff_dae_or_blow_up(capfd):
    def plant(rate):
        problem = ocp.Problem(1, dt=DT)
        (x, count), _, a = problem.states("x count"), problem.control("u"), problem.algebraic("a")
        problem.implicit(ca.sinh(a) - ca.sinh(x))
        problem.der([x, count], [rate(a), 0])
        return problem

    run = ocp.simulate(lag().controller(), [1, 0], 2, plant=plant(lambda a: -1e3 * a**3))
    assert_allclose(run["x"], (1 + 2e3 * run.t) ** -0.5, rtol=1e-6)
    with pytest.warns(RuntimeWarning, match="simulation stops"):
        assert not ocp.simulate(lag().controller(), [1, 0], 2, plant=plant(lambda a: 9 * a**2)).success
    assert capfd.readouterr().err == ""
