"""The SQP in Python: against the native engine, and on every QP method."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ocp.solving.runtime
from benchmarks.problems.loop import Loop
from benchmarks.problems.tracking import CASES
from solvers import solve_qp
from solvers.nlp.sqp.inner import inner_solver
from solvers.nlp.sqp_method import SQP
from solvers.qp import METHODS
from solvers.stagewise import Grid, Options
from tests.support.random_problems import FAMILIES, engine_for, load, oracle_for
from transcription.shooting.python_engine import PythonEngine
from transcription.shooting.stage_functions import Horizon

N = 7


@functools.cache
def python_engine_for(name, form):
    method = SQP(Options(), inner_solver("auto", form, {}))
    return PythonEngine(Horizon(FAMILIES[name].stages, N), method, Grid.uniform(N))


@pytest.mark.parametrize("name", ["small", "flow"])
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), bend=st.sampled_from([0, 0.01]), form=st.sampled_from(["sparse", "condensed"]))
def test_the_engines_agree_on_random_problems(name, seed, bend, form):
    data = FAMILIES[name].draw(seed, N, bend)
    native, python = load(engine_for(name, N), data).solve(), load(python_engine_for(name, form), data).solve()
    assert native.status == python.status == "solved"
    oracle_for(name, N).check(python, *data)
    assert python.cost == pytest.approx(native.cost, rel=1e-6, abs=1e-6)
    assert_allclose(python.iterate.z[:-1], native.iterate.z[:-1], atol=1e-4)


@functools.cache
def reference(name):
    case = CASES[name]()
    return case, case.solver().solve(case.start)


@pytest.mark.parametrize("name", ["plane", "masses"])
@pytest.mark.parametrize("form", ["sparse", "condensed"])
@pytest.mark.parametrize("qp", METHODS)
def test_every_qp_method_serves_sqp(name, form, qp):
    case, expected = reference(name)
    solution = case.problem().solver(qp=qp, form=form, integrator="euler").solve(case.start)
    assert solution.status == "solved"
    assert solution.cost == pytest.approx(expected.cost, rel=1e-6)


@pytest.mark.parametrize("rti", [False, True])
def test_closed_loops_agree_and_warm_starts_pay(rti):
    case, _ = reference("plane")
    native, python = (case.problem().controller(rti, integrator="euler", engine=e) for e in ("native", "python"))
    x, effort = case.start, []
    for _ in range(12):
        u = native(x)
        assert_allclose(python(x), u, atol=1e-5)
        effort.append(python.solution._result.qp_iterations / python.solution.iterations)
        x = case.advance(x, u).full().ravel()
    cold = solve_qp(case.problem().transcribe(x, guess=python.solution, integrator="euler").qp)
    assert np.median(effort[1:]) < cold.iterations / 3


def test_the_riccati_back_end_serves_sqp():
    case, expected = reference("plane")
    solution = case.problem().solver(engine="python", qp="riccati", integrator="euler").solve(case.start)
    assert solution.success and solution.cost == pytest.approx(expected.cost, rel=1e-6)


def test_a_callable_gets_the_arguments_that_it_names():
    case, expected = reference("masses")
    seen = []

    def bare(qp):
        seen.append(qp.n)
        return solve_qp(qp, tol=1e-10)

    def warm(qp, warm_start, method):
        seen.append(warm_start.x.size)
        return solve_qp(qp, method, warm_start, tol=1e-10)

    for options in ({"qp": bare}, {"qp": warm, "form": "condensed", "qp_options": {"method": "ipm"}}):
        assert case.problem().solver(**options).solve(case.start).cost == pytest.approx(expected.cost, rel=1e-8)
    assert seen == [30 * 15 + 12, 30 * 3]
    with pytest.raises(ValueError, match="needs x and the multipliers"):
        case.problem().solver(qp=lambda qp: np.zeros(qp.n)).solve(case.start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"qp": "barier"}, "Did you mean 'barrier'"),
        ({"qp": "barrier", "engine": "native"}, "runs in Python"),
        ({"qp": "riccati", "form": "condensed"}, "needs the stages"),
        ({"qp": "ipm", "qp_options": {"kt": "dense"}}, "Did you mean 'kkt'"),
    ],
)
def test_bad_options_are_refused_when_the_solver_is_made(options, message):
    with pytest.raises(ValueError, match=message):
        reference("masses")[0].problem().solver(**options)


def test_without_a_compiler_auto_falls_back_and_says_so_once(monkeypatch, recwarn):
    case, expected = reference("masses")
    monkeypatch.setenv("CC", "no-such-compiler")
    ocp.solving.runtime._warn_once.cache_clear()
    for _ in range(2):
        assert case.solver().solve(case.start).cost == pytest.approx(expected.cost, rel=1e-8)
    assert [(w.filename, "Python engine" in str(w.message)) for w in recwarn] == [
        (Loop.solver.__code__.co_filename, True)
    ]
    with pytest.raises(RuntimeError, match="no such program"):
        case.problem().solver(engine="native")
