"""Files, frames and the tables of Jupyter."""

import gc
import json
import os
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ocp

SAVED = Path(__file__).with_name("saved")


def cart(N=10):
    problem = ocp.Problem(N, T=2)
    x, force = problem.state("x", 2), problem.control("a/b <force>")
    bias, gain = problem.variable("bias"), problem.parameter("gain", (2, 2), value=[[0, 1], [-0.5, 0]])
    drag = problem.algebraic("drag")
    problem.der(x, gain @ x + ca.vertcat(0, force - drag))
    problem.implicit(drag - x[1] ** 3)
    problem.stage_cost(ocp.least_squares([x, force - bias, bias, problem.delta(force)]))
    problem.subject_to(force >= -0.3, name="floor")
    return problem, x, force, bias


def hop():
    up, down = ocp.Problem(4, T=ocp.free(1)), ocp.Problem(3, T=1)
    for problem, control, goal in (up, "lift", 1), (down, "brake", 0):
        height, u = problem.state("height"), problem.control(control)
        problem.der(height, problem.parameter("gain", value=1) * u)
        problem.integral_cost(1 + u**2)
        problem.subject_to(height == goal, at="end", name=control)
    return ocp.Phases(up, down)


@pytest.fixture(scope="module")
def solver():
    return cart()[0].solver(engine="python")


@pytest.fixture(scope="module")
def solution(solver):
    return solver.solve([1, 0])


@pytest.fixture(scope="module")
def run():
    gain = {"gain": lambda t: [[0, 1], [-0.5 - t, 0]]}
    return ocp.simulate(cart()[0].controller(engine="python"), [1, 0], 3, params=gain, noise=0.01, predictions=True)


def test_a_loaded_solution_is_the_saved_one(solution, tmp_path):
    loaded = ocp.load(ocp.load(solution.save(tmp_path / "plan")).save(tmp_path / "again.npz"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["again.npz", "plan"]
    for name in "t", "x", "u", "cost", "status", "success", "message", "iterations", "method", "solve_time":
        assert_array_equal(getattr(loaded, name), getattr(solution, name), strict=True)
    for name in "x", "a/b <force>", "bias", "gain", "drag", "t", "T":
        assert_array_equal(loaded[name], solution[name], strict=True)
    assert_array_equal(loaded.multiplier("floor"), solution.multiplier("floor"))
    _, x, force, bias = cart()
    assert_allclose(loaded[x[1] * force + bias], solution.x[:-1, 1] * solution.u[:, 0] + solution["bias"])
    assert loaded[2 * bias] == 2 * solution["bias"]
    assert len(loaded.plot(show=False).axes) == 4 and loaded.to_dataframe().equals(solution.to_dataframe())
    assert_array_equal(np.load(tmp_path / "plan")["x"], solution.x)
    with pytest.raises(ValueError, match="Did you mean 'drag'"):
        loaded["drags"]


def heating(name, goal=1):
    problem = ocp.Problem(4, T=ocp.free(1))
    heat, power = problem.state(name), problem.control("power")
    problem.der(heat, power)
    problem.integral_cost(1 + power**2 / 4)  # so power = 2, for a time of 1 / 2
    problem.subject_to(heat == goal, at="end")
    return problem, heat


@pytest.mark.parametrize("name", ["T", "t", "delay"])
def test_a_variable_does_not_take_the_place_of_the_time(name, tmp_path):
    (first, heat), (second, _) = heating(name), heating(name, goal=2)
    time, duration, ramp = first.t, first.T, np.linspace(0, 1, 5)
    single, both = (own.solver(engine="python").solve([0]) for own in (first, ocp.Phases(first, second)))
    run = ocp.simulate(first.controller(engine="python"), [0], 2)
    del first, second
    gc.collect()
    for solution in single, ocp.load(single.save(tmp_path / "single")):
        assert solution[duration] == pytest.approx(0.5, abs=1e-5)
        assert_allclose(solution[heat + time / duration], 2 * ramp, atol=1e-5)
        assert_allclose(solution[name], ramp, atol=1e-5)
    for solution in both, ocp.load(both.save(tmp_path / "both")):
        assert_allclose(solution[heat - time + duration], np.append(ramp, 1 + ramp) / 2 + 0.5, atol=1e-5)
        assert_allclose(solution[heat], np.append(ramp, 1 + ramp), atol=1e-5)
        with pytest.raises(ValueError, match="not one trajectory over the phases"):
            solution[duration]
    assert_allclose(run[heat - time], run.x[:, 0] - run.t)
    with pytest.raises(ValueError, match="duration of a plan"):
        run[duration]


def test_a_loaded_solution_is_a_warm_start_and_a_guess_on_another_grid(solver, solution, tmp_path):
    loaded = ocp.load(solution.save(tmp_path / "plan.npz"))
    assert solution.iterations > 0 and solver.solve([1, 0], guess=loaded).iterations == 0
    finer = cart(20)[0].solver(engine="python", max_iter=0)
    for guess in loaded, solution:
        start = finer.solve([1, 0], guess=guess)
        assert_allclose(start.x[::2], solution.x, atol=1e-12)
        assert_allclose(start.u[1::2], solution.u, atol=1e-6)
    with pytest.raises(ValueError, match="The guess has the variables"):
        hop().solver(engine="python").solve([0], guess=[loaded, None])


def test_a_loaded_simulation_is_the_saved_one(solver, run, tmp_path):
    loaded = ocp.load(run.save(tmp_path / "run.npz"))
    assert loaded.status == run.status and repr(loaded) == repr(run)
    for name in "x", "a/b <force>", "gain", "drag", "t":
        assert_array_equal(loaded[name], run[name], strict=True)
    assert_array_equal(loaded.predictions[2].x, run.predictions[2].x)
    assert len(loaded.plot(show=False).axes) == 4 and solver.solve([1, 0], guess=loaded).success


@pytest.mark.parametrize("scenarios", [None, {"gain": [1, 1]}])
def test_phases_and_scenarios_are_saved_with_their_parts(scenarios, tmp_path):
    solver = hop().solver(engine="python", scenarios=scenarios)
    solution = solver.solve([0])
    loaded = ocp.load(solution.save(tmp_path / "hop.npz"))
    assert len(loaded.scenarios) == len(solution.scenarios) and loaded["T"] == solution["T"]
    assert_array_equal(loaded["height"], solution["height"])
    assert_array_equal(loaded.scenarios[-1].phases[1].u, solution.scenarios[-1].phases[1].u)
    assert solver.solve([0], guess=loaded).iterations < solution.iterations
    frame = loaded.to_dataframe()
    assert list(frame) == ["height", "lift", "brake"] and frame.count().tolist() == [9, 4, 3]
    assert len(loaded.plot(show=False).axes) == 3
    with pytest.raises(ValueError, match="phases differ"):
        _ = loaded.u


def test_the_files_of_version_1_still_open(solver, solution):
    """These files are never written again."""
    plan, run, phases = (ocp.load(SAVED / f"{name}-1.npz") for name in ("solution", "simulation", "phases"))
    assert_allclose(plan["x"], solution.x, atol=1e-5)
    assert_allclose(plan.multiplier("floor"), solution.multiplier("floor"), atol=1e-4)
    assert solver.solve([1, 0], guess=plan).iterations <= 1
    assert run.success and run["gain"][:3, 1, 0] == pytest.approx([-0.5, -0.7, -0.9]) and len(run.predictions) == 3
    assert phases.cost == pytest.approx(4) and phases.scenarios[1].phases[0]["T"] == pytest.approx(1, abs=1e-4)
    for loaded in plan, run, phases:
        assert loaded.plot(show=False).axes and not loaded.to_dataframe().empty


def test_damage_is_refused_or_harmless(solution, tmp_path):
    path, rng = solution.save(tmp_path / "plan.npz"), np.random.default_rng(0)
    whole = path.read_bytes()
    for place in rng.integers(len(whole), size=100):
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="is damaged"):
            ocp.load(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << rng.integers(8)]) + whole[place + 1 :])
        try:
            assert ocp.load(path).to_dataframe().equals(solution.to_dataframe())  # the bit was in a date or the like
        except ValueError as error:
            assert "is damaged" in str(error)


def test_damage_is_found_before_numpy_parses_it(tmp_path):
    path = tmp_path / "long.npz"
    np.savez(path, header=" " * 100_000)
    path.write_bytes(path.read_bytes().replace(b"}", b"(", 1))
    with pytest.raises(ValueError, match="checksum"):
        ocp.load(path)


def test_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "other.npz"
    for arrays in {"x": np.ones(2)}, {"header": np.array([{}], dtype=object)}:
        np.savez(path, **arrays)
        with pytest.raises(ValueError, match="not written by ocpkit"):
            ocp.load(path)
    np.savez(path, header=json.dumps({"format": "ocpkit result", "version": 2, "writer": "9.0.0"}))
    with pytest.raises(ValueError, match="version 2 of the format.*Upgrade to ocpkit 9.0.0"):
        ocp.load(path)
    with pytest.raises(FileNotFoundError):
        ocp.load(tmp_path / "absent.npz")


def test_a_save_that_fails_leaves_the_old_file(solution, run, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    path = solution.save(tmp_path / "result.npz")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        run.save(path)
    assert list(tmp_path.iterdir()) == [path] and ocp.load(path).cost == solution.cost
    for place, error in (tmp_path, IsADirectoryError), (tmp_path / "no" / "x", FileNotFoundError), (3, ValueError):
        with pytest.raises(error, match="save"):
            run.save(place)


def test_a_frame_has_time_states_and_controls(solver, solution, run, monkeypatch):
    for result in solution, run:
        values = np.hstack([result.x, np.vstack([result.u, [np.nan]])])
        expected = pd.DataFrame(values, pd.Index(result.t, name="t"), ["x[0]", "x[1]", "a/b <force>"])
        pd.testing.assert_frame_equal(result.to_dataframe(), expected)
    assert solver.solve([1, 0], guess=solution.to_dataframe()).success
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        run.to_dataframe()


def test_phases_are_a_guess_for_one_problem_and_labels_survive_a_last_row_of_nan():
    whole = ocp.Problem(5, T=ocp.free(50))
    whole.der(whole.state("height"), whole.control("u", 2)[0])
    whole.integral_cost(1)
    solver = whole.solver(engine="python", max_iter=0)
    start = solver.solve([0], guess=hop().solver(engine="python").solve([0]))
    assert_allclose([start["T"], *start["height"]], [2, 0, 0.4, 0.8, 0.8, 0.4, 0], atol=1e-4)
    frame = pd.DataFrame({"u[1]": [2] * 5 + [np.nan], "u[0]": [1] * 5 + [np.nan]})
    assert_allclose(solver.solve([0], guess={"u": frame}).u, [[1, 2]] * 5)


def test_a_component_goes_by_the_name_of_its_column_and_a_guess_by_its_ends(solution, run, tmp_path):
    for result in solution, run, ocp.load(solution.save(tmp_path / "plan")):
        assert_array_equal(result["x[1]"], result.x[:, 1])
        assert result["gain[0,1]"][0] == 1
        with pytest.raises(ValueError, match=r"x\[2\]"):
            result["x[2]"]
    start = (
        cart()[0]
        .solver(engine="python", max_iter=0)
        .solve([1, 0], guess={"x": ([1, 0], [0, 2]), "a/b <force>": [0, 1]})
    )
    assert_allclose([*start.x[5], *start.u[5]], [0.5, 1, 0.5])
