"""A benchmark loop as an `AcadosOcp`."""

from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers import TOLERANCE
from benchmarks.problems.loop import Limit, Loop

MAX_ITERATIONS = 200
"""Of SQP, and of each QP: enough that no setting fails for want of them."""


def formulate(loop: Loop, erk: bool) -> Any:
    """With acados's own integrator or else with the discrete map."""
    from acados_template import AcadosOcp

    problem = AcadosOcp()
    model, options = problem.model, problem.solver_options
    problem.name, model.name = f"peer_{erk:d}", "peer"
    model.x, model.u, model.p = x, u, p = loop.symbols
    problem.parameter_values = loop.parameters[0, 0]
    if erk:
        model.f_expl_expr, options.sim_method_num_stages = loop.dynamics, 4 if loop.integrator == "rk4" else 1
    else:
        model.disc_dyn_expr, options.integrator_type = ca.cse(loop.advance(x, u, p)), "DISCRETE"
    options.N_horizon, options.tf, options.cost_scaling = loop.N, loop.N * loop.dt, np.ones(loop.N + 1)
    _add_cost(problem, loop)
    _add_limits(problem, loop)

    options.hpipm_mode, options.tol = "SPEED", TOLERANCE
    options.nlp_solver_max_iter = options.qp_solver_iter_max = MAX_ITERATIONS
    problem.code_gen_options.ext_fun_compile_flags = "-O2 -march=native -fno-math-errno"
    return problem


def has_linear_error(loop: Loop) -> bool:
    """Then the Hessian is fixed, and the parameters enter the cost as its reference."""
    return not ca.depends_on(ca.jacobian(loop.error, loop.symbols[0]), ca.vertcat(*loop.symbols))


def _add_cost(problem: Any, loop: Loop) -> None:
    (x, u, _), cost, control = loop.symbols, problem.cost, loop.control
    cost.W = np.diag(np.append(loop.weight, control.spread(control.weight)))
    cost.W_e = np.diag(loop.terminal_factor * loop.weight)
    cost.yref_e = np.zeros(loop.weight.size)
    cost.yref = np.append(cost.yref_e, control.target)
    outputs = ca.vertcat(loop.error, u)
    if has_linear_error(loop):
        cost.Vx, cost.Vu = (ca.evalf(ca.jacobian(outputs, vector)).full() for vector in (x, u))
        cost.Vx_e, problem.solver_options.fixed_hess = cost.Vx[: loop.weight.size], 1
    else:
        cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
        problem.model.cost_y_expr, problem.model.cost_y_expr_e = outputs, loop.error


def _add_limits(problem: Any, loop: Loop) -> None:
    from acados_template import ACADOS_INFTY

    (x, u, _), constraints = loop.symbols, problem.constraints
    constraints.x0 = loop.start
    rows = [
        Limit(limit.value[i], max(lower, -ACADOS_INFTY), min(upper, ACADOS_INFTY), limit.penalty)
        for limit in (Limit(u, loop.control.lower, loop.control.upper), *loop.limits)
        for i, lower, upper in np.broadcast(np.arange(limit.value.numel()), limit.lower, limit.upper)
        if np.isfinite([lower, upper]).any()
    ]
    for end in ("_0", "", "_e"):
        present = [row for row in rows if not end or ca.depends_on(row.value, u) == (end == "_0")]
        kinds: dict[str, list[Limit]] = {"bu": [], "bx": [], "h": []}  # in the order of their slacks
        for row in present:
            kinds["h" if not row.value.is_symbolic() else "bu" if ca.depends_on(row.value, u) else "bx"].append(row)
        for kind, group in kinds.items():
            if not group or kind + end == "bu_0":  # the first stage has the others' bounds on the input
                continue
            values = ca.vertcat(*(row.value for row in group))
            if kind == "h":
                setattr(problem.model, "con_h_expr" + end, values)
            else:
                selection = ca.evalf(ca.jacobian(values, u if kind == "bu" else x)).full()
                setattr(constraints, f"idx{kind}{end}", selection.argmax(axis=1))
            setattr(constraints, f"l{kind}{end}", np.array([row.lower for row in group], dtype=float))
            setattr(constraints, f"u{kind}{end}", np.array([row.upper for row in group], dtype=float))
            if soft := [i for i, row in enumerate(group) if row.penalty]:
                setattr(constraints, f"idxs{kind}{end}", np.array(soft))
        if penalties := [row.penalty for group in kinds.values() for row in group if row.penalty]:
            l1, l2 = np.array(penalties, dtype=float).T
            for field, prices in (("zl", l1), ("zu", l1), ("Zl", l2), ("Zu", l2)):
                setattr(problem.cost, field + end, prices)
