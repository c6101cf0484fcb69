"""Published and closed-form answers for the real system, and not for its discretisation."""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import ocp
from benchmarks.convergence.accuracy import cases, solve_from_coarse_grid
from benchmarks.problems.deceptive import HANG_GLIDER_COST, alp_rider, hang_glider

NAMES = "hang_glider alp_rider bryson_denham catalyst_mixing hanging_chain batch_reactor fishing orbit_raising"


@pytest.mark.parametrize("name", [*NAMES.split(), "brachistochrone", "goddard"])
def test_refinement_reaches_the_published_optimum(name):
    build, optimum = cases()[name]
    solution = solve_from_coarse_grid(build(20), 20, 1e-4)
    assert solution.success, solution.message
    assert solution.cost == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("intervals", [30, 40, 50, 60, 100])
def test_no_spurious_glide_passes_in_silence(intervals):
    problem, _, arguments = hang_glider(intervals)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = problem.solver().solve(**arguments)
    is_spurious = solution.cost != pytest.approx(HANG_GLIDER_COST, rel=0.05)
    assert [warning.category for warning in caught] == [ocp.AccuracyWarning] * (solution.success and is_spurious)


def test_the_alp_rider_is_caught_passing_through_a_peak():
    problem, _, arguments = alp_rider(200)
    with pytest.warns(ocp.AccuracyWarning, match="'terrain'"):
        assert problem.solver().solve(**arguments).accuracy().between["terrain"] > 2


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs one without a warning, and gives its variables."""

    def run(name):
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "picture.png")])
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            variables = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples" / f"{name}.py"))
        assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
        return variables

    return run


def test_the_launch_has_the_published_final_mass(example):
    solution = example("launch")["solution"]
    assert solution.success
    assert solution["mass"][-1] == pytest.approx(7529.71, rel=1e-4)


def test_the_ball_keeps_to_its_closed_form(example):
    solution, rise = example("bouncing_ball")["solution"], np.sqrt(1 / 9.81)
    assert solution.x[0, 0] == pytest.approx(0.5 / 0.9**4)
    assert [phase["T"] for phase in solution.phases] == pytest.approx([rise / 0.81, 2 * rise / 0.9, rise])


def test_scenarios_keep_the_reactor_within_its_limit(example):
    nominal, robust = example("robust_reactor")["runs"].values()
    assert robust.success
    assert nominal["temperature"].max() > 346 and 344.5 < robust["temperature"].max() < 345


def test_the_quadruped_trots_within_its_cones(example):
    found = example("quadruped")
    converged = ocp.simulate(found["robot"].controller(), found["start"], 60, params={"contact": found["trot"]})
    for run in (found["run"], converged):
        forces = run.u.reshape(-1, 4, 3)
        excess = np.hypot(forces[..., 0], forces[..., 1]) - 0.6 * forces[..., 2]
        assert run.success
        assert excess.max() < 1e-6 and excess[run["contact"][:-1] == 1].max() > -1e-6
        assert not forces[run["contact"][:-1] == 0].any()
        assert run["velocity"][-1, 0] == pytest.approx(1, abs=0.1)
