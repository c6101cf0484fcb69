"""Constraints as scalar rows, each with the stages at which it holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from solvers.types import NO_LIMIT, Array, Mask
from transcription.model import Constraint, symbols_in

LISTED_COMPONENTS = 6  # so that a message stays within a line or two


@dataclass(frozen=True)
class Schedule:
    """The stages at which a row holds. Rows with equal schedules share one flag in the stage data."""

    listed: tuple[int, ...] | None = None  # None: k = 0..N
    running: bool = False  # not at k = N
    excluded: tuple[int, ...] = ()
    states: tuple[int, ...] | None = None
    """If given, the row holds at k = 0 only if one of these is free there."""
    spared: tuple[int, ...] = ()
    parameters: tuple[int, ...] = ()
    """At the stages `spared` the row repeats itself, and holds only if one of `parameters` has a value a stage."""

    def mask(self, horizon: int, fixed: Mask, values: tuple[Array, ...]) -> Mask:
        holds = np.full(horizon + 1, self.listed is None)
        holds[list(self.listed or ())] = True
        holds[list(self.excluded)] = False
        holds[horizon] &= not self.running
        if self.states is not None:
            holds[0] &= not fixed[list(self.states)].all()
        if all(values[i].ndim == 1 for i in self.parameters):
            holds[list(self.spared)] = False
        return holds


RUNNING = Schedule(running=True)


@dataclass(frozen=True, eq=False)
class Row:
    """Component `component` of `constraint`, which is `sign * value` plus terms that were moved into the limits."""

    constraint: Constraint
    component: int
    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    schedule: Schedule
    hidden: bool = False  # it only serves the lowering, so messages leave it out
    sign: int = 1
    is_bound: bool = False  # `value` is a plain variable

    @classmethod
    def of(cls, constraint: Constraint, i: int, schedule: Schedule, hidden: bool = False) -> "Row":
        return cls(constraint, i, constraint.value[i], constraint.lower[i], constraint.upper[i], schedule, hidden)

    @property
    def weights(self) -> tuple[ca.SX, ca.SX]:
        return self.constraint.l1[self.component], self.constraint.l2[self.component]

    @property
    def is_hard(self) -> bool:
        return is_unlimited(self.weights[0])


def title_of(rows: Sequence[Row]) -> str:
    """For messages about some rows of one constraint, such as "'limits' (plant.py:12) in x[2]"."""
    constraint = rows[0].constraint
    return f"{constraint.name!r} ({constraint.source}){which_components(constraint, (row.component for row in rows))}"


def which_components(constraint: Constraint, components: Iterable[int]) -> str:
    """Such as " in x[2]" or " in component [1]", and nothing for a scalar."""
    value = constraint.value
    if value.numel() == 1:
        return ""
    names = [value[i].name() if value[i].is_symbolic() else f"component [{i}]" for i in sorted(set(components))]
    return f" in {', '.join(names[:LISTED_COMPONENTS])}{', ...' * (len(names) > LISTED_COMPONENTS)}"


def is_unlimited(limit: ca.SX) -> bool:
    return limit.is_constant() and abs(float(limit)) >= NO_LIMIT


def as_bound(row: Row, data: set[int]) -> Row:
    """Rewrite a row that is +-z_i + data as a bound on z_i; return any other as it is."""
    if len(symbols_in(row.value) - data) != 1:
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
        if symbols_in(right) <= data:
            value, offset = left, offset + right_sign * right
        elif symbols_in(left) <= data:
            value, sign, offset = right, right_sign, offset + sign * left
        else:
            return row
    lower, upper = _moved(row.lower, offset), _moved(row.upper, offset)
    if sign < 0:
        lower, upper = -upper, -lower
    return replace(row, value=value, lower=lower, upper=upper, sign=sign, is_bound=True)


def _moved(limit: ca.SX, offset: ca.SX) -> ca.SX:
    """limit - offset, except that no limit stays no limit."""
    if offset.is_zero() or is_unlimited(limit):
        return limit
    return ca.if_else(ca.fabs(limit) >= NO_LIMIT, limit, limit - offset)
