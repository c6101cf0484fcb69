"""The C files that specialise the native engine to one problem.

`model.h` holds dimensions and sparsity patterns, and `model.c` and `chain_rule.c` the functions that
`model_functions.h` declares.
"""

import casadi as ca
import numpy as np

from transcription.codegen.c_calls import Calls
from transcription.codegen.c_chain_rule import ChainRule, curved_variables, generate_chain_rule, with_symbols
from transcription.codegen.c_directions import Products, c_derivatives, jacobian_products
from transcription.codegen.c_functions import c_function
from transcription.codegen.c_operations import NotCompilableError
from transcription.codegen.c_tables import c_defines, c_pattern, c_table, shared_table
from transcription.discretisation.derivatives import (
    Node,
    OdeRhs,
    lacks_derivative,
    node_derivatives,
    ode_rhs_derivatives,
)
from transcription.discretisation.sparsity import dynamics_pattern, first_steerable_stage, influences, subsystems
from transcription.stages import Flow, Stages

MIN_CAPACITY = 32  # most models fit, and so share the compiled algorithms
WIDEST_VECTOR = 8  # doubles


def model_sources(stages: Stages, shares_code: bool = True) -> dict[str, str]:
    """Unless it `shares_code` with other models, the engine's arrays are no larger than this one needs."""
    flow = stages.flow
    try:
        node, slope = node_derivatives(stages), None if flow is None else ode_rhs_derivatives(flow, stages.z)
    except RuntimeError as error:
        if not lacks_derivative(error):
            raise
        raise NotCompilableError("The model calls a function that has no second derivatives.") from error
    header = ["#ifndef OCP_MODEL_H", "#define OCP_MODEL_H", *_node_declarations(stages, node, slope)]
    calls = Calls()
    source = _node_functions(stages, node, calls)
    chain_rule = ChainRule()
    if flow is not None and slope is not None:
        header += _flow_declarations(flow, slope)
        source += _flow_functions(stages, flow, slope, calls)
        chain_rule = generate_chain_rule(flow, node.transition_jacobian, slope, _slope_hessian_pattern(slope))
    header += c_defines(STORE_SIZE=calls.arrays.store_size)
    if not shares_code:
        header += c_pattern("COUPLING", _couplings(stages, node, slope, chain_rule))
    include, definitions = '#include "model/model_functions.h"', [*calls.definitions(), calls.arrays.packing()]
    return {
        "model.h": "\n".join([*header, *chain_rule.declarations(), "#endif\n"]),
        "model.c": "\n".join([include, '#include "linalg/vector_math.h"', *definitions, *source]),
        "chain_rule.c": "\n".join([include, *chain_rule.functions, ""]),
        "capacity.h": _capacity(stages, shares_code),
    }


def _couplings(stages: Stages, node: Node, slope: OdeRhs | None, chain_rule: ChainRule) -> ca.SX:
    """The entries below the diagonal that any Hessian of a stage may have."""
    pattern = node.exact_hessian.sparsity() + node.gauss_newton.sparsity() + node.row_curvature.sparsity()
    if chain_rule.hessian.numel():
        pattern += chain_rule.hessian.sparsity()
    elif slope is not None:
        moving = influences(stages, curved_variables(_slope_hessian_pattern(slope)))
        pattern += ca.sparsify(ca.DM(np.outer(moving, moving).astype(float))).sparsity()
    return ca.SX(ca.tril(pattern, False))


def _capacity(stages: Stages, shares_code: bool) -> str:
    counts = (-(-max(1, v.numel()) // WIDEST_VECTOR) * WIDEST_VECTOR for v in (stages.z, stages.rows.value))
    variables, rows = (max(MIN_CAPACITY, 1 << (count - 1).bit_length()) if shares_code else count for count in counts)
    return "\n".join([*c_defines(MAX_NZ=variables, MAX_NR=rows), ""])


def _node_declarations(stages: Stages, node: Node, slope: OdeRhs | None) -> list[str]:
    z, bounded = stages.z, stages.rows.bounded
    jacobians = [node.transition_jacobian, node.row_jacobian] + ([] if slope is None else [slope.jacobian])
    flow_cost = slope is not None and slope.has_cost
    hessians = [node.exact_hessian, node.gauss_newton] + ([] if slope is None else [slope.exact_hessian])
    variable_groups, row_groups = subsystems(stages, hessians)
    on_inputs = stages.rows.on_inputs | {i for i, j in enumerate(bounded) if j >= stages.x.numel()}
    convex = node.gauss_newton + node.row_curvature
    limits = ca.vertcat(stages.rows.lower, stages.rows.upper, stages.rows.l1, stages.rows.l2)
    limit_data = [i for i, enters in enumerate(ca.which_depends(limits, stages.p, 1, False)) if enters]
    return [
        *c_defines(
            NX=stages.x.numel(),
            NU=stages.u.numel(),
            NP=stages.p.numel(),
            TERMINAL_INPUTS=stages.terminal_inputs,
            INTERVAL_COLUMN=-1 if stages.interval is None else stages.interval,
            CLOCK_COLUMN=-1 if stages.time is None else stages.time,
            PATH_ROW_COUNT=len(stages.rows.on_path),
            NB=len(bounded),
            NR=stages.rows.value.numel(),
            HAS_FLOW=slope is not None,
            HAS_FLOW_COST=flow_cost,
            JACOBIANS_ARE_CONSTANT=not any(
                ca.depends_on(jacobian, z if slope is None else slope.node) for jacobian in jacobians
            ),
            GAUSS_NEWTON_IS_CONSTANT=not flow_cost and not ca.depends_on(convex, ca.vertcat(z, node.multiplier)),
            GAUSS_NEWTON_IS_DIAGONAL=not flow_cost and ca.tril(convex, False).nnz() == 0,
            SUBSYSTEMS=variable_groups.max() + 1,
        ),
        "#ifndef SHARED_TABLE\n#define SHARED_TABLE static\n#endif",
        shared_table("int", "BOUNDED", bounded),
        shared_table("double", "NOMINAL", stages.nominal or [0.0] * z.numel()),
        c_table("char", "DYNAMICS_PATTERN", dynamics_pattern(stages).astype(int).flat),
        shared_table("int", "FIRST_STEERABLE", first_steerable_stage(stages)),
        shared_table("int", "SUBSYSTEM", variable_groups),
        shared_table("int", "ROW_SUBSYSTEM", row_groups),
        shared_table("char", "LIMITS_INPUTS", [int(i in on_inputs) for i in range(row_groups.size)]),
        shared_table("char", "IS_DURATION", [int(j in stages.durations) for j in range(stages.x.numel())]),
        c_table("int", "PATH_ROW", sorted(stages.rows.on_path)),
        shared_table("int", "HELD_IN", [stages.held_in.get(j, -1) for j in range(stages.u.numel())]),
        *c_pattern("ROW_CURVATURE", ca.tril(node.row_curvature)),
        *c_pattern("TRANSITION_JACOBIAN", node.transition_jacobian),
        *_row_pattern(_general(stages, node.row_jacobian)),
        *c_defines(LIMIT_DATA_COUNT=len(limit_data)),
        c_table("int", "LIMIT_DATA", limit_data),
        *c_pattern("GAUSS_NEWTON", ca.tril(node.gauss_newton)),
        *c_pattern("EXACT_HESSIAN", ca.tril(node.exact_hessian)),
    ]


def _node_functions(stages: Stages, node: Node, calls: Calls) -> list[str]:
    rows = stages.rows
    point = {"z": stages.z, "p": ca.vertcat(stages.p, node.last)}
    values = _dense(cost=node.cost, transition=stages.transition, rows=_general(stages, rows.value))
    derivatives = {
        **_dense(gradient=node.gradient),
        "transition_jacobian": node.transition_jacobian,
        "row_jacobian": _general(stages, node.row_jacobian).T,
    }
    duals = {"costate": node.costate, "multiplier": node.multiplier}
    return [
        c_function(
            calls, "model_limits", {"p": stages.p}, _dense(lower=rows.lower, upper=rows.upper, l1=rows.l1, l2=rows.l2)
        ),
        c_function(calls, "model_values", point, values),
        c_derivatives(
            calls,
            "model_derivatives",
            point,
            values | derivatives,
            jacobian_products("transition_jacobian", stages.transition, stages.z),
        ),
        c_function(calls, "model_gauss_newton", point, {"hessian": ca.tril(node.gauss_newton)}),
        c_function(
            calls,
            "model_row_curvature",
            point | {"multiplier": node.multiplier},
            {"hessian": ca.tril(node.row_curvature)},
        ),
        c_derivatives(
            calls,
            "model_exact_hessian",
            point | duals,
            {"hessian": ca.tril(node.exact_hessian)},
            Products("hessian", node.exact_hessian_times),
        ),
    ]


def _moving_rows(flow: Flow, slope: OdeRhs) -> list[int]:
    """Those that have a rate, and the algebraic ones, which come last. There is one at least, for C's arrays."""
    rates = ca.densify(slope.value).elements()
    nonzero = (r for r, rate in enumerate(rates) if not rate.is_zero())
    return sorted({*nonzero, *slope.jacobian.row(), *range(len(rates) - flow.algebraic.numel(), len(rates))}) or [0]


def _flow_declarations(flow: Flow, slope: OdeRhs) -> list[str]:
    tableau, hessian = flow.tableau, _slope_hessian_pattern(slope)
    curved, moving = curved_variables(hessian), _moving_rows(flow, slope)
    return [
        *c_defines(SUBSTEPS=flow.substeps, RK_STAGES=len(tableau.b), NCURVED=len(curved)),
        *c_defines(IS_IMPLICIT=tableau.is_implicit, NA=flow.algebraic.numel()),
        *c_defines(NMOVING=len(moving)),
        c_table("int", "MOVING", moving),
        c_table("int", "MOVING_PLACE", [moving.index(r) if r in moving else -1 for r in range(slope.value.numel())]),
        c_table("int", "ALGEBRAIC_START", flow.algebraic_start),
        c_table("double", "RK_A", [entry for row in tableau.a for entry in row]),
        c_table("double", "RK_B", tableau.b),
        c_table("double", "RK_C", tableau.c),
        c_table("int", "CURVED", curved),
        *c_pattern("SLOPE_JACOBIAN", slope.jacobian),
        *c_pattern("SLOPE_HESSIAN", ca.SX(hessian)[curved, curved]),
    ]


def _flow_functions(stages: Stages, flow: Flow, slope: OdeRhs, calls: Calls) -> list[str]:
    point = {"z": slope.node, "p": stages.p, "tau": flow.tau}
    weighted, hessian = point | {"adjoint": slope.adjoint}, _slope_hessian_pattern(slope)

    # The product with the Jacobian is written out, so that its zeros and constants cost nothing.
    entries, direction = ca.SX.sym("entries", slope.jacobian.nnz()), ca.SX.sym("direction", slope.node.numel())
    product = with_symbols(slope.jacobian, entries) @ direction
    gauss_newton = ca.project(slope.adjoint[0] * slope.gauss_newton, hessian)
    return [
        c_function(calls, "model_slope", point, _dense(slope=slope.value)),
        c_derivatives(
            calls,
            "model_slope_jacobian",
            point,
            _dense(slope=slope.value) | {"jacobian": slope.jacobian},
            jacobian_products("jacobian", slope.value, slope.node),
        ),
        c_function(
            None,
            "model_slope_tangent",
            {"jacobian": entries, "direction": direction},
            _dense(tangent=product),
            "jacobian",
            fused=True,
        ),
        c_function(calls, "model_slope_gauss_newton", point | {"adjoint": slope.adjoint[0]}, {"hessian": gauss_newton}),
        c_derivatives(
            calls,
            "model_slope_exact_hessian",
            weighted,
            {"hessian": ca.project(slope.exact_hessian, hessian)},
            Products("hessian", slope.exact_hessian_times),
        ),
    ]


def _slope_hessian_pattern(slope: OdeRhs) -> ca.Sparsity:
    return ca.tril(slope.gauss_newton.sparsity() + slope.exact_hessian.sparsity())


def _general(stages: Stages, per_row: ca.SX) -> ca.SX:
    """The part that belongs to the rows which are not plain variables."""
    return per_row[list(range(len(stages.rows.bounded), per_row.size1())), :]


def _dense(**values: ca.SX) -> dict[str, ca.SX]:
    return {name: ca.densify(value) for name, value in values.items()}


def _row_pattern(jacobian: ca.SX) -> list[str]:
    """Row by row."""
    transposed = jacobian.sparsity().T
    columns, rows = transposed.get_triplet()
    return [
        *c_defines(ROW_JACOBIAN_COUNT=len(rows)),
        c_table("int", "ROW_JACOBIAN_ROW", rows),
        shared_table("int", "ROW_JACOBIAN_COLUMN", columns),
        shared_table("int", "ROW_START", transposed.colind()),
    ]
