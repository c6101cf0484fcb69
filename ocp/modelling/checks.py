"""Mistakes that show only once several calls are taken together."""

from collections.abc import Iterable

import casadi as ca

from ocp.errors import ModelError
from transcription.dependence import matching
from transcription.model import CostTerm, Equation, Model, Variable, stack, symbols_in


def check_model(model: Model) -> None:
    _check_index(model)
    for term in model.integral_costs:
        check_integrand(
            term, model.equations, [*model.algebraics, *(c for c in model.controls if c.is_linear)], model.t
        )
    for constraint in model.constraints:
        if (
            constraint.between
            and constraint.at is not None
            and not model.intervals_within(constraint.at, constraint.value)
        ):
            raise ModelError(
                f"The constraint {constraint.name!r} ({constraint.source}) has between=, but its at= spans no interval."
            )
    if model.algebraics:
        _check_last_stage(model)
    if model.previous_moving:
        _check_differences(model)


def check_integrand(term: CostTerm, equations: Iterable[Equation], others: Iterable[Variable], t: ca.SX) -> None:
    if not term.norms:
        return
    moving = symbols_in(stack([t, *(e.state for e in equations if e.continuous), *(other.symbol for other in others)]))
    for norm in term.norms:
        for symbol in ca.symvar(norm.value):
            if symbol.element_hash() in moving:
                raise ModelError(
                    f"integral_cost() ({term.source}) cannot integrate {norm.name}() exactly, since {symbol.name()!r} "
                    "changes within an interval. Sum it over the stages with stage_cost()."
                )


def _check_index(model: Model) -> None:
    unknowns, count = model.algebraic_symbols, model.residual.numel()
    if unknowns.numel() != count:
        raise ModelError(
            f"Each algebraic variable needs one implicit() equation, but there are {unknowns.numel()} of the "
            f"variables and {count} of the equations."
        )
    if count and (missing := [i for i, row in enumerate(matching(model.residual, unknowns)) if row < 0]):
        raise ModelError(
            f"The implicit() equations cannot be solved for {', '.join(repr(unknowns[i].name()) for i in missing)}, so "
            "the DAE has an index above 1. Differentiate equations with respect to time until each algebraic "
            "variable has one of its own."
        )


def _check_last_stage(model: Model) -> None:
    at_end = [("terminal_cost()", term.source, term.value) for term in model.terminal_costs]
    at_end += [
        (f"The constraint {c.name!r}", c.source, c.value) for c in model.constraints if model.horizon in (c.at or ())
    ]
    for title, source, value in at_end:
        for symbol in ca.symvar(value):
            if model.needs_control(symbol):
                raise ModelError(
                    f"{title} ({source}) uses {symbol.name()!r}, which depends on a control, "
                    "but there is none at the last stage."
                )


def _check_differences(model: Model) -> None:
    """Between stages, delta(x) would mean x(t) - x_{k-1}."""
    continuous = [equation for equation in model.equations if equation.continuous]
    pieces = [(f"der({equation.state})", equation.source, equation.value) for equation in continuous]
    pieces += [("integral_cost()", term.source, term.value) for term in model.integral_costs]
    pieces += [("implicit()", equation.source, equation.value) for equation in model.implicit]
    pieces += [
        ("between=", constraint.source, constraint.value) for constraint in model.constraints if constraint.between
    ]
    for title, source, value in pieces:
        if symbols_in(value) & model.previous_moving:
            raise ModelError(
                f"{title} ({source}) uses delta() of a continuous state or a linear control, which exists only at "
                "the stages."
            )
