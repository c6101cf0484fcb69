"""The part of a problem that an estimator uses, from the arguments of `Estimator`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import casadi as ca

from ocp.errors import ModelError
from ocp.labels import as_dict
from ocp.modelling.constraints import Limited, from_limits, from_relation, penalties
from ocp.modelling.scope import Scope
from ocp.types import Expression
from solvers.arguments import unknown
from transcription.model import Constraint, Model, Variable, entries, stack, symbols_in

Constraints: TypeAlias = str | Expression | Sequence[str | Expression]
"""Relations, and names of the problem's constraints."""


def as_named(value: Any, variables: Sequence[Variable], what: str) -> Mapping[str, Any]:
    value = as_dict(value, variables, what)
    if value is not None and not isinstance(value, Mapping):
        raise ValueError(f"{what} must be a dict by name, got {value!r:.80}.")
    return value or {}


def estimated_model(
    model: Model, scope: Scope, measurements: Any, unknowns: Mapping[str, Any], bounds: Any, constraints: Any
) -> tuple[Model, ca.SX]:
    """The dynamics with the unknowns as constants, the constraints asked for and the parameters used; and h."""
    if model.free_duration:
        raise ModelError("An estimator needs a fixed sampling time, but the problem's duration is free.")
    measured = scope.column(measurements, "measurements")
    if not measured.numel():
        raise ModelError("measurements is empty: give at least one expression.")
    candidates: dict[str, Variable] = {v.name: v for v in (*model.parameters, *model.constants)}
    for name in unknowns:
        if name not in candidates:
            raise ValueError(f"In unknown: {unknown('parameter', name, candidates)}")
    constants = tuple(candidates[name] for name in unknowns)
    estimated = model.states + model.algebraics + constants
    kept = [*_bounds(scope, estimated, as_named(bounds, estimated, "bounds")), *_constraints(scope, model, constraints)]

    free = symbols_in(stack(variable.symbol for variable in estimated))
    for constraint in kept:
        if symbols_in(stack([constraint.lower, constraint.upper])) & free:
            raise ModelError(f"A limit of {constraint.name!r} is an unknown: write it as a relation, a - b <= 0.")
        if not all(symbols_in(value) & free for value in entries(constraint.value)):
            raise ModelError(f"The constraint {constraint.name!r} limits nothing that is estimated.")
    for equation in model.equations:
        if not equation.continuous and any(map(model.needs_control, _algebraics_in(equation.value, model))):
            raise ModelError(f"An estimator cannot use next() ({equation.source}) of an algebraic that a control sets.")

    parts = [measured, model.residual, *(equation.value for equation in model.equations)]
    parts += [part for c in kept for part in (c.value, c.lower, c.upper, c.l1, c.l2)]
    used = symbols_in(stack(parts))
    for symbol in (model.duration, *(link.symbol for link in model.memories + model.starts)):
        if symbols_in(symbol) & used:
            raise ModelError(f"An estimator cannot use problem.T, delta() or at_start(), but meets {symbol.name()!r}.")
    for constant in model.constants:
        if constant.name not in unknowns and symbols_in(constant.symbol) & used:
            raise ModelError(f"The variable {constant.name!r} has no value in an estimator: list it in unknown=.")
    known = tuple(p for p in model.parameters if p.name not in unknowns and symbols_in(p.symbol) & used)
    return replace(model, parameters=known, constants=constants, constraints=tuple(kept)), measured


def _algebraics_in(expression: ca.SX, model: Model) -> list[ca.SX]:
    return [symbol for symbol in entries(model.algebraic_symbols) if ca.depends_on(expression, symbol)]


def _hard(scope: Scope, name: str, rows: Limited, source: str) -> Constraint:
    return Constraint(name, *rows[:3], *penalties(None, rows.value, scope), None, source, cones=rows.cones)


def _bounds(scope: Scope, estimated: tuple[Variable, ...], bounds: Mapping[str, Any]) -> list[Constraint]:
    symbols, rows = {variable.name: variable.symbol for variable in estimated}, []
    for name, limits in bounds.items():
        if name not in symbols:
            raise ValueError(f"In bounds: {unknown('state or unknown', name, symbols)}")
        if not isinstance(limits, (tuple, list)) or len(limits) != 2:
            raise ValueError(f"bounds[{name!r}] must be a pair (lower, upper), got {limits!r:.80}.")
        rows.append(_hard(scope, name, from_limits(symbols[name], limits[0], limits[1], scope), "bounds="))
    return rows


def _constraints(scope: Scope, model: Model, constraints: Any) -> list[Constraint]:
    stated, rows = {constraint.name: constraint for constraint in model.constraints}, []
    for i, item in enumerate(constraints if isinstance(constraints, (list, tuple)) else [constraints]):
        if not isinstance(item, str):
            rows.append(_hard(scope, f"constraints[{i}]", from_relation(item, scope), "constraints="))
        elif item not in stated:
            raise ValueError(f"In constraints: {unknown('constraint', item, stated)}")
        elif stated[item].at is not None:
            raise ModelError(f"The constraint {item!r} has at=, but those of an estimator hold at every instant.")
        else:
            rows.append(stated[item])
    return rows
