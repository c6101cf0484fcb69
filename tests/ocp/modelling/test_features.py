"""Random combinations of the modelling features, against the same problem written out in CasADi's Opti."""

from dataclasses import dataclass, fields

import casadi as ca
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ocp

N, X0, U_PREV, BLOCKS = 8, [1.0, -0.5], [0.2, -0.1], [1, 3, 4]
REFERENCE = np.linspace(0, 0.4, N + 1)
MIXING, GAINS = [[0, 0.3], [1, 0]], [1, 1.3]


@dataclass(frozen=True)
class Features:
    free_time: bool = False
    variable: bool = False
    periodic: bool = False
    rates: bool = False
    norm1: bool = False
    norm_inf: bool = False
    algebraic: bool = False
    matrix: bool = False
    cone: bool = False
    linear: bool = False
    between: bool = False
    scenarios: bool = False
    phases: bool = False
    moves: str | None = None


def stated(f):
    problem = ocp.Problem(N, T=ocp.free(2) if f.free_time else 2)
    x, v = problem.states("x v")
    a, b = problem.control("a"), problem.control("b", hold="linear" if f.linear else "constant")
    reference = problem.parameter("reference", value=REFERENCE)
    spring, bias = x, 0
    if f.algebraic:
        spring = problem.algebraic("spring")
        problem.implicit(ca.sinh(spring) - x)
        problem.bound(spring, -0.05, None)
    if f.variable:
        bias = problem.variable("bias", guess=0.1)
        problem.terminal_cost((bias - 0.3) ** 2)
        problem.bound(bias, None, 0.25)
    mixing = problem.parameter("mixing", (2, 2), value=MIXING) if f.matrix else ca.DM(MIXING)
    pushes = problem.parameter("gain", value=1) * mixing @ ca.vertcat(a, b)
    problem.der([x, v], pushes + ca.vertcat(v, bias - spring + 0.1 * problem.t))
    problem.stage_cost(ocp.least_squares([x - reference, v, a, b]))
    problem.terminal_cost(5 * (problem.T - 2) ** 2)
    problem.bound([a, b], -0.6, 0.6)
    if f.periodic:
        problem.subject_to(v == problem.at_start(v), at="end", soft=ocp.soft(l2=20) if f.scenarios else None)
    if f.rates:
        problem.bound(problem.delta(a), -0.3, 0.3)
        problem.stage_cost(ocp.least_squares(problem.delta([b, x - reference])))
    if f.norm1:
        problem.integral_cost(0.5 * ocp.norm1(a))
        problem.terminal_cost(ocp.norm1(x - 0.2))
    if f.norm_inf:
        problem.stage_cost(ocp.norm_inf([x, 2 * v + a]) / 2)
        problem.terminal_cost(ocp.norm_inf([spring, v]))
    if f.cone:
        problem.subject_to(ocp.norm2([a, b]) <= 0.55 + 0.2 * b)
    if f.between:
        problem.subject_to(b <= 0.05 + (problem.t / problem.T - 0.8) ** 2, between=2)
    if f.linear:
        problem.terminal_cost(b**2)
    if f.moves == "blocks":
        problem.move_blocks(BLOCKS, controls=a)
    elif f.moves:
        problem.control_horizon(5, then=f.moves, controls=a if f.linear else None)
    if not f.phases:
        return problem
    coast = ocp.Problem(2, T=1)
    position, push = coast.state("position"), coast.control("push")
    coast.der(position, push + coast.t)
    coast.stage_cost(position**2 + push**2)
    phases = ocp.Phases(problem, coast)
    phases.jump(coast, {"position": x + v + bias})
    return phases


def written_out(f):
    """With the implicit midpoint rule. Returns the cost, and x, u and T of the first scenario and phase."""
    opti = ca.Opti()
    T = opti.variable() if f.free_time else ca.MX(2)
    bias = opti.variable() if f.variable else 0
    gains = GAINS if f.scenarios else [1]
    costs, (X, *others), (U, *other_inputs) = zip(
        *(one_scenario(opti, f, T, bias, gain) for gain in gains), strict=True
    )
    opti.subject_to(X[0, 0] == X0[0])
    if not f.periodic:
        opti.subject_to(X[1, 0] == X0[1])
    for states, inputs in zip(others, other_inputs, strict=True):
        opti.subject_to([states[:, 0] == X[:, 0], inputs[:, 0] == U[:, 0]])
    if f.variable:
        opti.subject_to(bias <= 0.25)
    if f.free_time:
        opti.set_initial(T, 2)
    cost = sum(costs) / len(costs)
    opti.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    found = opti.solve()
    return found.value(cost), found.value(X).T, found.value(U).T, found.value(T)


def one_scenario(opti, f, T, bias, gain):
    X, A, B = opti.variable(2, N + 1), opti.variable(1, N), opti.variable(1, N + f.linear)
    U, spring = ca.vertcat(A, B[:N]), ca.asinh if f.algebraic else lambda x: x

    def largest(e):
        peak = opti.variable()
        opti.subject_to([e <= peak, -e <= peak])
        return peak

    def b_at(k, share):
        return (1 - share) * B[k] + share * B[k + 1] if f.linear and share else B[k]

    cost = 5 * (T - 2) ** 2 + (B[N] ** 2 if f.linear else 0)
    opti.subject_to([opti.bounded(-0.6, A, 0.6), opti.bounded(-0.6, B, 0.6)])
    if f.periodic and f.scenarios:
        cost += 10 * (X[1, N] - X[1, 0]) ** 2
    elif f.periodic:
        opti.subject_to(X[1, N] == X[1, 0])
    for k in range(N):
        (x, v), (a, b), middle = ca.vertsplit(X[:, k]), ca.vertsplit(U[:, k]), (X[:, k] + X[:, k + 1]) / 2
        slope = ca.vertcat(middle[1], bias - spring(middle[0]) + 0.1 * T * (k + 0.5) / N)
        opti.subject_to(X[:, k + 1] == X[:, k] + T / N * (slope + gain * ca.DM(MIXING) @ ca.vertcat(a, b_at(k, 0.5))))
        cost += ((x - REFERENCE[k]) ** 2 + v**2 + a**2 + b**2) / 2
        step = U[:, k] - (U[:, k - 1] if k else ca.DM(U_PREV))
        if f.algebraic:
            opti.subject_to(spring(X[0, k + 1]) >= -0.05)
        if f.rates:
            opti.subject_to(opti.bounded(-0.3, step[0], 0.3))
            cost += (step[1] ** 2 + ((x - X[0, k - 1] - REFERENCE[k] + REFERENCE[k - 1]) ** 2 if k else 0)) / 2
        if f.norm1:
            cost += 0.5 * T / N * largest(a)
        if f.norm_inf:
            cost += largest(ca.vertcat(x, 2 * v + a)) / 2
        if f.cone:
            opti.subject_to(a**2 + b**2 <= (0.55 + 0.2 * b) ** 2)
        for share in [0, 1 / 3, 2 / 3] + [1] * (f.linear and k == N - 1) if f.between else ():
            opti.subject_to(b_at(k, share) <= 0.05 + ((k + share) / N - 0.8) ** 2)
        if f.moves == "blocks" and k not in (0, 1, 4):
            opti.subject_to(step[0] == 0)
        if f.moves in ("hold", "zero") and k >= 5:
            opti.subject_to((step if f.moves == "hold" else U[:, k])[: 2 - f.linear] == 0)
    if f.variable:
        cost += (bias - 0.3) ** 2
    if f.norm1:
        cost += largest(X[0, N] - 0.2)
    if f.norm_inf:
        cost += largest(ca.vertcat(spring(X[0, N]), X[1, N]))
    if f.phases:
        start, push = X[0, N] + X[1, N] + bias, opti.variable()
        cost += start**2 + push**2 + (start + 0.5 * (push + T + 0.25)) ** 2
    return cost, X, U


def check(f, **options):
    options |= {"scenarios": {"gain": GAINS}} if f.scenarios else {}
    solver = stated(f).solver(integrator="gauss", order=2, tol=1e-8, **options)
    x0 = {"x": X0[0]} if f.periodic else X0
    solution = solver.solve(x0, u_prev=U_PREV)
    assert solution.success, solution.message
    (cost, x, u, duration), first = written_out(f), solution.phases[0]
    assert solution.cost == pytest.approx(cost, abs=1e-5)
    assert_allclose(first.x, x, atol=1e-4)
    assert_allclose(first.u, u, atol=1e-4)
    assert_allclose(first.t, np.linspace(0, duration, N + 1), atol=1e-4)
    return solver, x0, solution


SWITCHES = [field.name for field in fields(Features) if field.name != "moves"]
EVERYTHING = Features(**dict.fromkeys(SWITCHES, True), moves="hold")
ALONE = [Features(**{name: True}) for name in SWITCHES] + [Features(moves=kind) for kind in ("hold", "zero", "blocks")]


def label(features):
    return "+".join(name if value is True else value for name, value in vars(features).items() if value)


@pytest.mark.parametrize("features", [*ALONE, EVERYTHING], ids=label)
def test_features_agree_with_opti(features, engine):
    solver, x0, solution = check(features, engine=engine)
    assert solver.solve(x0, guess=solution, u_prev=U_PREV).iterations <= 1


@pytest.mark.parametrize("method", ["ipm", "shifted", "casadi:ipopt"])
def test_other_methods_take_all_features(method):
    check(EVERYTHING, method=method)


@settings(max_examples=6, phases=[Phase.generate])  # shrinking would compile dozens of models
@given(st.builds(Features, *[st.booleans()] * len(SWITCHES), st.sampled_from([None, "hold", "zero", "blocks"])))
def test_random_combinations(engine, features):
    check(features, engine=engine)
