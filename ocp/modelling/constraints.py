"""The arguments of `subject_to` and `bound`, as checked constraints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Literal, NamedTuple, cast

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.labels import is_labelled
from ocp.modelling.costs import ConeRelation, CostSum
from ocp.modelling.expressions import aligned, as_column, as_matrix, describe
from ocp.modelling.scope import Scope
from ocp.types import Expression
from solvers.arguments import as_count, unknown
from solvers.types import NO_LIMIT
from transcription.model import Cone, Constraint, Variable, entries, stack

At = Literal["start", "end"] | int | np.integer | Iterable[int | np.integer] | None

Relation = Expression | ConeRelation | Sequence[ConeRelation]

MAX_BETWEEN = 100  # each point has rows of its own in the compiled code; a finer grid is cheaper than more

_LOGIC = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_USE_BOUND = "For two-sided limits write bound(expr, lower, upper)."


class Limited(NamedTuple):
    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    cones: tuple[Cone, ...] = ()


@dataclass(frozen=True, eq=False)
class Soft:
    l1: ca.SX
    l2: ca.SX
    labelled: tuple[Any, Any] = (None, None)  # l1 and l2 as given, where their labels must wait for the rows


def soft(l1: Expression = 0, l2: Expression = 0) -> Soft:
    """For `soft=`: allow a violation s at the cost l1 s + l2 s^2 / 2, at each stage.

    The weights are numbers, one for each row, or parameters. With an `l1` above the constraint's multiplier, it is
    violated only where it cannot be met.
    """
    first, second = (copy(weight) if is_labelled(weight) else None for weight in (l1, l2))
    weights = Soft(as_column(l1, "l1 of soft()"), as_column(l2, "l2 of soft()"), (first, second))
    if any(w.is_constant() and not 0 <= float(w) < np.inf for w in entries(stack([weights.l1, weights.l2]))):
        raise ModelError(f"The weights of soft() must be finite and not negative, got l1={l1}, l2={l2}.")
    if weights.l1.is_zero() and weights.l2.is_zero():
        raise ModelError("soft() needs a positive l1 or l2: with neither, a violation would cost nothing.")
    return weights


def penalties(weights: Soft | None, rows: ca.SX, scope: Scope) -> tuple[ca.SX, ca.SX]:
    """l1 and l2 for each of the rows."""
    size = rows.numel()
    if weights is None:
        return as_column(np.inf, "l1", size), as_column(0, "l2", size)
    if not isinstance(weights, Soft):
        raise ModelError(f"soft= takes ocp.soft(l1=..., l2=...), got {weights!r}.")
    l1, l2 = (
        scope.column(plain if labelled is None else aligned(labelled, rows, "soft()"), "soft()")
        for plain, labelled in zip((weights.l1, weights.l2), weights.labelled, strict=True)
    )
    if not scope.is_data(stack([l1, l2]), "soft()"):
        raise ModelError("The weights of soft() may depend on parameters and time, but not on states or controls.")
    return as_column(l1, "l1 of soft()", size), as_column(l2, "l2 of soft()", size)


def from_relation(relation: object, scope: Scope) -> Limited:
    items = relation if isinstance(relation, (list, tuple)) else [relation]
    if cones := [_cone(item, scope) for item in items if isinstance(item, ConeRelation)]:
        if len(cones) < len(items):
            raise ModelError("subject_to() takes a list of cones, or of other relations: give each kind its own call.")
        return _checked(cones, "subject_to()")._replace(cones=tuple(row.cones[0] for row in cones))
    column = ca.densify(ca.vec(as_matrix(relation, "The relation of subject_to()")))
    return _checked([_split(entry, scope) for entry in entries(scope.adopt(column, "subject_to()"))], "subject_to()")


def _cone(relation: ConeRelation, scope: Scope) -> Limited:
    residual, limit = (scope.adopt(part, "norm2() <= limit") for part in (relation.residual, relation.limit))
    unknowns = stack(symbol for symbol in ca.symvar(limit) if not scope.is_data(symbol, "norm2()"))
    if unknowns.numel() and any(ca.which_depends(limit, unknowns, 2, True)):
        raise ModelError(f"The limit of norm2() must be affine in the variables, got {limit!s:.80}.")
    if limit.is_constant() and float(limit) < 0:
        raise ModelError(f"No norm2() is below the negative limit {limit}.")
    height, upper = (limit, ca.SX(0)) if unknowns.numel() else (ca.SX(0), limit)
    return Limited(ca.norm_2(residual) - height, ca.SX(-np.inf), upper, (Cone(residual, height),))


def _split(relation: ca.SX, scope: Scope) -> Limited:
    """One scalar relation. CasADi has turned a >= b into b <= a, and has evaluated what it could decide."""
    zero, infinity = ca.SX(0), ca.SX(np.inf)
    if relation.is_one():
        return Limited(zero, -infinity, infinity)
    if relation.is_zero():
        raise ModelError("The relation of subject_to() is false whatever the states and controls are.")
    if relation.is_op(ca.OP_LT):
        raise ModelError("subject_to() cannot enforce a strict inequality: write <= or >=.")
    equality = relation.is_op(ca.OP_EQ)
    if not (equality or relation.is_op(ca.OP_LE)):
        raise ModelError(f"subject_to() takes one relation with <=, >= or ==, got {relation!s:.80}. {_USE_BOUND}")
    left, right = relation.dep(0), relation.dep(1)
    if _is_logic(left) or _is_logic(right):
        raise ModelError(f"subject_to() got a comparison of a comparison, {relation!s:.80}. {_USE_BOUND}")
    left_is_data, right_is_data = scope.is_data(left, "subject_to()"), scope.is_data(right, "subject_to()")
    # In `parameter <= 0`, which an all-zero row leaves, the parameter is the limit: it may be infinite.
    if right_is_data and not (left_is_data and right.is_constant()):
        return Limited(left, right if equality else -infinity, right)
    if left_is_data:
        return Limited(right, left, left if equality else infinity)
    return Limited(left - right, zero if equality else -infinity, zero)


def from_limits(expression: object, lower: object, upper: object, scope: Scope) -> Limited:
    if isinstance(expression, CostSum):
        if lower is not None and not as_column(lower, "The lower limit of bound()").is_zero():
            raise ModelError(f"{expression!r:.80} can only have an upper limit.")
        return from_relation(expression <= cast(Expression, _or_else(upper, np.inf)), scope)
    value = scope.adopt(as_column(expression, "The expression of bound()"), "bound()")
    if any(_is_logic(entry) for entry in entries(value)):
        raise ModelError("bound() takes an expression and its limits; give a relation to subject_to().")
    lower, upper = aligned(lower, value, "the lower limit"), aligned(upper, value, "the upper limit")
    lower = as_column(_or_else(lower, -np.inf), "The lower limit of bound()", value.numel())
    upper = as_column(_or_else(upper, np.inf), "The upper limit of bound()", value.numel())
    lower, upper = scope.adopt(lower, "bound()"), scope.adopt(upper, "bound()")
    if not scope.roles(stack([lower, upper]), "bound()") <= {"parameter", "time", "free time"}:
        raise ModelError(
            "The limits of bound() may depend on parameters and time, but not on states or controls: "
            "write such a limit with subject_to()."
        )
    return _checked(map(Limited, entries(value), entries(lower), entries(upper)), "bound()")


def _or_else(limit: object, none: float) -> object:
    if type(limit) is np.ndarray and limit.dtype == object:
        limit = limit.tolist()
    if isinstance(limit, (list, tuple)):
        return [_or_else(item, none) for item in limit]
    return none if limit is None else limit


def _is_logic(expression: ca.SX) -> bool:
    return any(expression.is_op(op) for op in _LOGIC)


def _checked(rows: Iterable[Limited], call: str) -> Limited:
    """Stack scalar rows, refusing limits that nothing can meet."""
    rows = list(rows)
    for row in rows:
        lower = float(row.lower) if row.lower.is_constant() else -np.inf
        upper = float(row.upper) if row.upper.is_constant() else np.inf
        if lower > upper or lower >= NO_LIMIT or upper <= -NO_LIMIT:
            raise ModelError(
                f"{call}: no value of {row.value!s:.80} lies between the lower limit {row.lower} "
                f"and the upper limit {row.upper}."
            )
    return Limited(stack(row.value for row in rows), stack(row.lower for row in rows), stack(row.upper for row in rows))


def points_between(between: object, rows: Limited) -> int:
    count = as_count(between, "between", 0, MAX_BETWEEN)
    if count and any(gap.is_zero() for gap in entries(rows.upper - rows.lower)):
        raise ModelError("between= takes inequalities: inputs have too few values to meet an equality at more points.")
    return count


def stage_numbers(at: At, horizon: int) -> tuple[int, ...] | None:
    if at is None:
        return None
    if isinstance(at, str):
        named = {"start": 0, "end": horizon}
        if at not in named:
            raise ModelError(f"{unknown('value of at=', at, named)} Stage numbers work too.")
        return (named[at],)
    stages: list[Any] = list(at) if isinstance(at, Iterable) else [at]
    for stage in stages:
        if isinstance(stage, bool) or not isinstance(stage, Integral) or not 0 <= int(stage) <= horizon:
            raise ModelError(f"at= takes 'start', 'end' or stage numbers from 0 to N = {horizon}, got {stage!r}.")
    return tuple(sorted({int(stage) for stage in stages}))


def _describe(constraint: Constraint, variables: Mapping[str, str]) -> str | None:
    if len(constraint.cones) != 1:
        return describe(constraint.value)
    text = describe(constraint.cones[0].residual)
    return text and f"norm2({variables.get(text, text)})"


def with_names(constraints: Sequence[Constraint], unknowns: Iterable[Variable]) -> tuple[Constraint, ...]:
    """An unnamed constraint is called after the variable or the short expression that it limits."""
    variables = {str(variable.symbol): variable.name for variable in unknowns}
    taken = {constraint.name for constraint in constraints}
    named = []
    for number, constraint in enumerate(constraints, start=1):
        name = constraint.name
        if not name:
            text = str(constraint.value) if constraint.value.is_symbolic() else ""
            name = stem = variables.get(text) or _describe(constraint, variables) or f"constraint {number}"
            copies = 1
            while name in taken:
                copies += 1
                name = f"{stem} #{copies}"
            taken.add(name)
        named.append(replace(constraint, name=name))
    return tuple(named)
