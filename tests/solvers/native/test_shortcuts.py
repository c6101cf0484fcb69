"""What the native engine does to save work must not change its answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ocp
from benchmarks.problems.obstacles import ROAD_START, road
from benchmarks.problems.random_stages import Family
from benchmarks.problems.tracking import cartpole
from ocp.solution import record_of
from solvers.stagewise import Grid, Options
from tests.support.random_problems import FAMILIES, engine_for, load, oracle_for
from tests.support.stage_oracle import Oracle
from transcription.codegen import c_chain_rule
from transcription.codegen.native import native_engine


def qp_iterations(solution):
    return record_of(solution).result.qp_iterations


@pytest.mark.parametrize("limit", ["MAX_JACOBIAN_OPERATIONS", "MAX_HESSIAN_OPERATIONS"])
def test_the_generated_chain_rule_and_the_loop_over_directions_take_the_same_newton_steps(monkeypatch, limit):
    options = {"hessian": "exact", "max_iter": 2}
    generated = engine_for("flow", 7, **options)
    monkeypatch.setattr(c_chain_rule, limit, 0)
    stages = Family(2, 1, general=1, continuous=True).stages
    looped = native_engine(stages, 7, Options(**options), Grid.uniform(7))
    for seed in range(10):
        data = FAMILIES["flow"].draw(seed, 7, bend=0.1)
        assert_allclose(load(looped, data).solve().iterate.z, load(generated, data).solve().iterate.z, atol=1e-7)


def test_frozen_matrices_still_end_at_a_kkt_point():
    """Small disturbances of a solution give the small steps after which the matrices are kept."""
    engine, oracle, random = engine_for("flow", 7), oracle_for("flow", 7), np.random.default_rng(0)
    for seed in range(30):
        data = FAMILIES["flow"].draw(seed, 7, bend=0.1)
        start = load(engine, data).solve().iterate
        result = engine.solve(start._replace(z=start.z + 0.02 * random.normal(size=start.z.shape)))
        assert result.status == "solved"
        oracle.check(result, *data)


@pytest.mark.parametrize(("nx", "nu", "general"), [(2, 1, 35), (14, 1, 1)], ids=["working set", "condensed"])
def test_hard_qps_with_many_rows_or_many_states(nx, nu, general):
    family, horizon = Family(nx, nu, general), 9
    engine = native_engine(family.stages, horizon, Options(), Grid.uniform(horizon))
    oracle = Oracle(family.stages, horizon)
    for seed in range(20):
        data = family.draw(seed, horizon, bend=0.01 * (seed % 2))
        result = load(engine, data).solve()
        assert result.status == "solved"
        oracle.check(result, *data)


def test_a_disc_that_was_out_of_reach_stops_a_long_step():
    """From a guess at rest, the first step is far longer than the motion that decides which rows are near."""
    problem, guess = road(40), {"x": 0, "speed": 0}
    far = {"ahead": np.linspace(10, 12, 40), "aside": np.full(40, 0.3), "radius": np.full(40, 0.7)}
    native = problem.solver().solve(ROAD_START, far, guess)
    clearance = np.hypot(native["x"][:, None] - far["ahead"], native["y"][:, None] - 0.3) - 0.7
    assert native.success and clearance.min() == pytest.approx(0, abs=1e-6)
    assert problem.solver("casadi:ipopt").solve(ROAD_START, far, native).cost == pytest.approx(native.cost, rel=1e-5)


def test_prepare_absorbs_a_jump_of_the_reference():
    problem = ocp.Problem(N=30, dt=0.1)
    position, speed = problem.states("position speed")
    force, target = problem.control("force"), problem.parameter("target", value=0)
    problem.der([position, speed], [speed, force])
    problem.stage_cost(ocp.least_squares([position - target, speed, force], weight=[10, 1, 0.1]))
    problem.bound([force, speed], -1, 1)
    whole, split = problem.controller(rti=True), problem.controller(rti=True)
    whole([0, 0]), split([0, 0])
    split.prepare({"target": 3})
    assert_allclose(split.feedback([1e-4, 0]), whole([1e-4, 0], {"target": 3}))
    assert_allclose(split.solution.x, problem.solver(engine="python").solve([1e-4, 0], {"target": 3}).x, atol=1e-5)
    assert qp_iterations(split.solution) == 1 < qp_iterations(whole.solution)


def test_the_watchdog_lets_the_full_steps_of_a_swing_up_through(engine):
    """The cost is IPOPT's. With a line search alone, the solve takes 18 iterations."""
    case = cartpole()
    solution = case.problem().solver(engine=engine).solve(case.start)
    assert solution.success and solution.cost == pytest.approx(2242.82814, rel=1e-7)
    assert solution.iterations <= 10
