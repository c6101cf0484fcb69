import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from casadi import tools

import ocp
from solvers.nlp import METHODS
from transcription.casadi_bridge.casadi_nlp import Derivatives, as_function, parts_of

IPOPT = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-12}}
# One row is an equality, one at its upper limit and one slack; one variable is fixed and one at its lower bound.
ARGUMENTS = {
    "x0": [1, 1, 1, 1, 0],
    "p": [2, 0.5],
    "lbx": [-5, -5, -5, 0.25, 3],
    "ubx": [5, 5, np.inf, 5, 3],
    "lbg": [1, -np.inf, -10],
    "ubg": [1, 2, 1e20],
}


def program(kind=ca.SX):
    x, p = kind.sym("x", 5), kind.sym("p", 2)
    f = (x[0] - p[0]) ** 2 + ca.cosh(x[1] - 2) + x[2] ** 2 + x[3] * x[4]
    return {"x": x, "p": p, "f": f, "g": ca.vertcat(x[0] + p[1] * x[2] + x[3], ca.sumsqr(x[:2]), x[0] * x[2])}


def assert_matches_ipopt(found, nlp, arguments):
    expected = ca.nlpsol("reference", "ipopt", nlp, IPOPT)(**arguments)
    assert set(found) == set(expected)
    for name, value in expected.items():
        assert isinstance(found[name], ca.DM) and found[name].numel() == value.numel()
        np.testing.assert_allclose(found[name].full().ravel(), value.full().ravel(), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_every_result_matches_ipopt(method, kind):
    nlp = program(kind)
    solver = ocp.nlpsol("solver", method, nlp, {"tol": 1e-8})
    for arguments in (ARGUMENTS, {**ARGUMENTS, "p": [-1, 2]}):
        assert_matches_ipopt(solver(**arguments), nlp, arguments)
        assert solver.stats()["success"] and solver.stats()["return_status"] == "Solve_Succeeded"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_parts_may_be_missing_and_scalars_broadcast(method, kind):
    x = kind.sym("x", 2)
    for nlp, arguments in [
        ({"x": x, "f": ca.sumsqr(x - ca.DM([1, -1]))}, {}),
        ({"x": x, "f": ca.sumsqr(x - ca.DM([1, -1]))}, {"lbx": 0, "lbg": []}),
        ({"x": x, "g": x**3 + x}, {"x0": 3, "lbg": 2, "ubg": np.array([2.0])}),
    ]:
        assert_matches_ipopt(ocp.nlpsol("solver", method, nlp, {"tol": 1e-8})(**arguments), nlp, arguments)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("expand", [False, True])
def test_a_function_is_a_problem_and_arguments_may_go_by_position(kind, expand):
    nlp = program(kind)
    function = ca.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
    solver = ocp.nlpsol("solver", "sqp", function, {"expand": expand, "tol": 1e-8})
    found = solver(*(ARGUMENTS.get(name, 0) for name in solver.name_in()))
    assert_matches_ipopt(dict(zip(solver.name_out(), found, strict=True)), nlp, ARGUMENTS)


@pytest.mark.parametrize("method", METHODS)
def test_an_integrator_may_be_part_of_the_problem(method):
    state, rate, x = ca.SX.sym("state"), ca.SX.sym("rate"), ca.MX.sym("x", 2)
    flow = ca.integrator("flow", "collocation", {"x": state, "p": rate, "ode": rate - state**3}, 0, 1)
    nlp, arguments = {"x": x, "f": ca.sumsqr(x), "g": flow(x0=x[0], p=x[1])["xf"]}, {"lbg": 0.7}
    assert_matches_ipopt(ocp.nlpsol("solver", method, nlp, {"tol": 1e-8})(**arguments), nlp, arguments)


def test_multipliers_warm_start():
    solver = ocp.nlpsol("solver", "sqp", program())
    found = solver(**ARGUMENTS)
    assert solver.stats()["iter_count"] > 0
    solver(**{**ARGUMENTS, "x0": found["x"]}, lam_x0=found["lam_x"], lam_g0=found["lam_g"])
    assert solver.stats()["success"] and solver.stats()["iter_count"] == 0


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_linear_rows_are_recognised(kind):
    x, p = kind.sym("x", 2), kind.sym("p")
    for rows, linear in [([p**2 * x[0] + x[1], x[0] * x[1]], [True, False]), ([x[0] + ca.floor(x[1])], [False])]:
        assert Derivatives(as_function(parts_of({"x": x, "p": p, "g": rows}))).linear.tolist() == linear


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"ipopt": {"max_iter": 1, "sb": "yes"}}, {"ipopt.max_iter": 1}, {"max_iter": 1}])
def test_failures_and_the_options_of_casadi(options, capfd):
    options = {**options, "print_time": 0, "ipopt.print_level": 0}
    solver = ocp.nlpsol("solver", "sqp", program(), options)
    solver(**ARGUMENTS)
    stats = solver.stats()
    assert (stats["success"], stats["iter_count"], stats["return_status"]) == (False, 1, "Maximum_Iterations_Exceeded")
    assert capfd.readouterr() == ("", "")
    with pytest.raises(RuntimeError, match="max_iter"):
        ocp.nlpsol("solver", "sqp", program(), {**options, "error_on_fail": True})(**ARGUMENTS)


def test_ipopt_options_without_a_counterpart_are_named():
    with pytest.warns(UserWarning, match="ignored: 'mu_strategy'") as caught:
        ocp.nlpsol("solver", "sqp", program(), {"ipopt.mu_strategy": "adaptive"})
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "method, change, options, message",
    [
        ("ipopt", {}, {}, "Unknown method 'ipopt'"),
        ("sqp", {}, {"maxiter": 3}, "Did you mean 'max_iter'"),
        ("sqp", {}, {"ipopt.tol": -1}, "tol must be a positive"),
        ("sqp", {}, {"qp": "riccati"}, "needs the stages"),
        ("sqp", {"h": 0}, {}, "Unknown part of the problem 'h'"),
        ("sqp", {"f": ca.SX.ones(2)}, {}, "must be a scalar"),
        ("sqp", {"f": ca.SX.sym("stray")}, {}, "stray are in neither"),
        ("sqp", {"f": ca.MX.sym("other")}, {}, "must be an SX expression"),
        ("sqp", {"x": 2 * ca.SX.sym("x")}, {}, "plain symbols"),
    ],
)
def test_bad_problems_and_options_are_refused(method, change, options, message):
    with pytest.raises(ValueError, match=message):
        ocp.nlpsol("solver", method, {**program(), **change}, options)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"x": 0}, "Unknown argument 'x'"),
        ({"x0": [1, 2]}, "must have 5 entries"),
        ({"x0": np.inf}, "must be finite"),
        ({"lbg": np.nan}, "must not be NaN"),
        ({"lbx": 4}, r"between lbx\[4\] = 4 and ubx\[4\] = 3"),
        ({"p": ca.MX.sym("p", 2)}, "no symbolic arguments"),
        ({"p": "two"}, "must be numbers"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        ocp.nlpsol("solver", "sqp", program())(**{**ARGUMENTS, **change})


def test_importing_does_not_load_scipy():
    script = "import sys; from ocp import compare, nlpsol; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("statement", "limits", "least"),
    [
        (lambda a, b: (ca.cos(a) + b**2, a), {}, -1),  # a saddle
        (lambda a, b: (-(a**2) - b**2, a), {"lbx": [0, -2], "ubx": [1, 0]}, -5),  # a maximum on weakly active bounds
        (lambda a, b: (b, (b + 1) ** 2 + a**2), {"lbg": 1, "ubg": 1}, -2),  # the top of a circle
        (lambda a, b: (a * b, a), {"lbx": 0, "ubx": 1}, 0),  # a minimum, since the descent crosses a bound
    ],
)
def test_a_stationary_start_ends_at_a_minimum(method, statement, limits, least):
    x = ca.SX.sym("x", 2)
    solver = ocp.nlpsol("solver", method, dict(zip("xfg", [x, *statement(x[0], x[1])], strict=True)))
    assert float(solver(x0=0, **limits)["f"]) == pytest.approx(least, abs=1e-5)
    assert solver.stats()["success"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("unit", "money"), [([1e8, 1e8], 1), ([1e-8, 1e-8], 1), ([1e-8, 1e8], 1e-8), ([1, 1e4], 1e8)])
def test_the_solution_does_not_depend_on_units(method, unit, money):
    x = ca.SX.sym("x", 2)
    point = x / unit  # the nearest to (3, 4) in the unit disc
    nlp = {"x": x, "f": money * ca.sumsqr(point - [3, 4]), "g": unit[0] * ca.sumsqr(point)}
    solver = ocp.nlpsol("solver", method, nlp)
    found = solver(x0=0, lbx=-2 * np.array(unit), ubg=unit[0])["x"].full().ravel()
    assert solver.stats()["success"]
    np.testing.assert_allclose(found / unit, [0.6, 0.8], atol=1e-5)


def test_sqp_hands_over_within_max_iter_and_says_so():
    x = ca.SX.sym("x", 2)
    nlp = {"x": x, "f": x[0] ** 2 + 2 * x[1] ** 2, "g": ca.sumsqr(x)}
    solver = ocp.nlpsol("ring", "sqp", nlp)
    assert float(solver(x0=[2, 1], lbg=1)["f"]) == pytest.approx(1, abs=1e-5)
    assert solver.stats()["method"] == "sqp"
    assert float(solver(x0=[0, 0], lbg=1)["f"]) == pytest.approx(1, abs=1e-5)  # there the row has no gradient
    assert solver.stats()["success"] and solver.stats()["method"] == "ipm"
    for limit in (1, solver.stats()["iter_count"] // 2):
        limited = ocp.nlpsol("ring", "sqp", nlp, {"max_iter": limit})
        limited(x0=[0, 0], lbg=1)
        assert not limited.stats()["success"] and limited.stats()["iter_count"] == limit


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_shapes_names_and_functions_are_those_of_casadi(kind):
    x, p = kind.sym("x", 1, 3), kind.sym("p", 2, 3)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p[0, :]) + x[0] ** 2 * x[1] ** 2, "g": x[:2] * p[1, :2]}
    ours, theirs = ocp.nlpsol("solver", "sqp", nlp, {"tol": 1e-9}), ca.nlpsol("solver", "ipopt", nlp, IPOPT)
    for side, names in ("in", theirs.name_in()), ("out", theirs.name_out()):
        for question in "n", "name", "numel", "nnz":
            assert getattr(ours, f"{question}_{side}")() == getattr(theirs, f"{question}_{side}")()
        for i, name in enumerate(names):
            asked = [
                ("name", i),
                ("index", name),
                *((q, at) for q in ("size", "size1", "size2", "numel", "sparsity") for at in (i, name)),
            ]
            for question, place in asked:
                assert getattr(ours, f"{question}_{side}")(place) == getattr(theirs, f"{question}_{side}")(place)
    values = np.arange(6.0).reshape(2, 3)
    found, expected = ours(p=values, ubg=1), theirs(p=values, ubg=1)
    for name in expected:
        np.testing.assert_allclose(found[name].full(), expected[name].full(), atol=1e-6, strict=True)
    for name, more in ("nlp_jac_g", []), ("nlp_hess_l", [1, [1, 2]]):
        own, right = (solver.get_function(name).call([[1, 2, 3], values, *more])[-1] for solver in (ours, theirs))
        np.testing.assert_allclose(own.full(), right.full())
    with pytest.raises(ValueError, match=r"must have the shape \(2, 3\)"):
        ours(p=values.T)


def test_statistics_have_the_history_and_the_counts():
    solver = ocp.nlpsol("solver", "ipm", program())
    cost, stats = float(solver(**ARGUMENTS)["f"]), solver.stats()
    assert len(stats["iterations"]["inf_pr"]) == stats["iter_count"] + 1
    assert stats["iterations"]["obj"][-1] == pytest.approx(cost)
    assert stats["n_call_nlp_hess_l"] >= stats["iter_count"] and 0 < stats["t_wall_nlp_f"] < stats["t_wall_total"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("structure", [tools.struct_symSX, tools.struct_symMX])
def test_a_script_with_structures_and_common_options_runs_unchanged(structure):
    x, p = structure([tools.entry("a"), tools.entry("b", shape=2, repeat=2)]), structure(["goal"])
    nlp, upper = {"x": x, "p": p, "f": ca.sumsqr(x.cat - p["goal"]), "g": x["a"]}, x(np.inf)
    upper["b", 1] = 0.5
    options = {
        "ipopt.max_iter": 1e12,
        "detect_simple_bounds": True,
        "jit": False,
        "equality": [False],
        "discrete": [False] * 5,
    }
    found = x(ocp.nlpsol("solver", "sqp", nlp, options)(x0=x(0), p=p(2), ubx=upper, ubg=1)["x"])
    np.testing.assert_allclose(found.cat.full().ravel(), [1, 2, 2, 0.5, 0.5], atol=1e-6)


def test_options_that_would_be_missed_are_named_or_refused():
    with pytest.warns(UserWarning, match="ignored: 'qpsol', 'iteration_callback'"):
        ocp.nlpsol("solver", "sqp", program(), {"qpsol": "qrqp", "iteration_callback": None, "tol_du": 1e-7})
    for options, message in ({"discrete": [True] * 5}, "integer variables"), ({"max_iter": 2.5}, "must be an integer"):
        with pytest.raises(ValueError, match=message):
            ocp.nlpsol("solver", "sqp", program(), options)
