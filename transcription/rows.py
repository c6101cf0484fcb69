"""Constraints as scalar rows, each with the stages at which it holds."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from solvers.stagewise import NO_LIMIT
from transcription.model import Constraint, Model


@dataclass(frozen=True)
class Schedule:
    """The stages at which a row holds. Rows with equal schedules share one flag in the stage data."""

    listed: tuple[int, ...] | None = None
    states: tuple[int, ...] | None = None
    """For a row of these states alone: k = 1..N, and k = 0 if one of them is free there. Else k = 0..N-1."""

    def mask(self, horizon: int, fixed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        holds = np.full(horizon + 1, self.listed is None)
        if self.listed is not None:
            holds[list(self.listed)] = True
        elif self.states is not None:
            holds[0] = not fixed[list(self.states)].all()
        else:
            holds[horizon] = False
        return holds


@dataclass(frozen=True, eq=False)
class Row:
    """Component `component` of `constraint`, which is `sign * value` plus terms that were moved into the limits."""

    constraint: Constraint
    component: int
    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    schedule: Schedule
    sign: int = 1
    variable: int | None = None  # the position in z, if `value` is a plain variable


def scalar_rows(model: Model) -> tuple[Row, ...]:
    """Every row that can bind, the bounds on plain variables first."""
    rows = []
    for constraint in model.constraints:
        for i in range(constraint.value.numel()):
            value, lower, upper = constraint.value[i], constraint.lower[i], constraint.upper[i]
            if is_unlimited(lower) and is_unlimited(upper):
                continue
            row = Row(constraint, i, value, lower, upper, _schedule(model, value, constraint.at))
            rows.append(_as_bound(model, row))
    return tuple(sorted(rows, key=lambda row: row.variable is None))


def is_unlimited(limit: ca.SX) -> bool:
    return limit.is_constant() and abs(float(limit)) >= NO_LIMIT


def _schedule(model: Model, value: ca.SX, at: tuple[int, ...] | None) -> Schedule:
    if at is not None:
        return Schedule(listed=at)
    variables = model.variables_in(value)
    return Schedule(states=tuple(variables)) if all(i < model.nx for i in variables) else Schedule()


def _as_bound(model: Model, row: Row) -> Row:
    """Rewrite a row that is +-z_i + data as a bound on z_i; return any other as it is."""
    variables = model.variables_in(row.value)
    if len(variables) != 1:
        return row
    # Invariant: row.value = sign * value + offset.
    value, sign, offset = row.value, 1, ca.SX(0)
    while not value.is_symbolic():
        if value.is_op(ca.OP_NEG):
            value, sign = value.dep(0), -sign
            continue
        if not (value.is_op(ca.OP_ADD) or value.is_op(ca.OP_SUB)):
            return row
        left, right = value.dep(0), value.dep(1)
        right_sign = sign if value.is_op(ca.OP_ADD) else -sign
        if not model.variables_in(right):
            value, offset = left, offset + right_sign * right
        elif not model.variables_in(left):
            value, sign, offset = right, right_sign, offset + sign * left
        else:
            return row
    lower, upper = _moved(row.lower, offset), _moved(row.upper, offset)
    if sign < 0:
        lower, upper = -upper, -lower
    return replace(row, value=value, lower=lower, upper=upper, sign=sign, variable=variables[0])


def _moved(limit: ca.SX, offset: ca.SX) -> ca.SX:
    """limit - offset, except that no limit stays no limit."""
    if offset.is_zero() or is_unlimited(limit):
        return limit
    return ca.if_else(ca.fabs(limit) >= NO_LIMIT, limit, limit - offset)
