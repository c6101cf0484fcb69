"""The model's own constraints, the stages at which they hold by default, and soft limits that cross."""

from dataclasses import replace

import casadi as ca

from transcription.lowering.features.draft import Draft
from transcription.lowering.rows import RUNNING, Row, Schedule, is_unlimited
from transcription.model import stack, symbols_in


def add_constraints(draft: Draft) -> None:
    for constraint in draft.model.constraints:
        for i in range(constraint.value.numel()):
            if constraint.at is None:
                schedule = _default(draft, constraint.value[i], stack([constraint.lower[i], constraint.upper[i]]))
            else:
                schedule = Schedule(listed=constraint.at)
            draft.add_row(Row.of(constraint, i, schedule))


def split_crossing_limits(draft: Draft) -> None:
    """Soft limits that cross cost what each would alone. There, and only there, a second row takes the upper one."""
    for i, row in enumerate(list(draft.rows)):
        stated = row.constraint.lower[row.component], row.constraint.upper[row.component]
        if row.is_hard or is_unlimited(row.lower) or is_unlimited(row.upper) or _are_ordered(*stated):
            continue
        crossed = row.lower > row.upper
        draft.rows[i] = replace(row, upper=ca.if_else(crossed, ca.inf, row.upper))
        draft.rows.append(replace(row, lower=ca.SX(-ca.inf), upper=ca.if_else(crossed, row.upper, ca.inf)))


def _are_ordered(lower: ca.SX, upper: ca.SX) -> bool:
    """Whatever the data, because they are one expression plus two numbers."""
    (first, below), (second, above) = _without_number(lower), _without_number(upper)
    return bool(ca.is_equal(first, second)) and below <= above


def _without_number(limit: ca.SX) -> tuple[ca.SX, float]:
    if limit.is_constant():
        return ca.SX(0), float(limit)
    if limit.is_op(ca.OP_ADD) or limit.is_op(ca.OP_SUB):
        left, right, sign = limit.dep(0), limit.dep(1), 1 if limit.is_op(ca.OP_ADD) else -1
        if right.is_constant():
            return left, sign * float(right)
        if left.is_constant() and sign > 0:
            return right, float(left)
    return limit, 0.0


def _default(draft: Draft, value: ca.SX, limits: ca.SX) -> Schedule:
    model, whole = draft.model, stack([value, limits])
    if model.needs_control(value):
        return RUNNING
    if model.causes(value) & symbols_in(model.linear_controls):
        return Schedule()
    constants = symbols_in(model.constant_symbols)
    if symbols_in(whole) & constants and (parameters := model.parameters_in(whole, besides=constants)) is not None:
        return Schedule(spared=tuple(range(1, model.horizon + 1)), parameters=parameters)
    causes = model.causes(whole)
    if causes & model.previous_states:
        return Schedule(states=())  # nothing can change the difference at stage 0
    for start in reversed(model.starts):
        if start.symbol.element_hash() in causes:
            if model.needs_control(start.value):
                return Schedule()
            causes = causes - symbols_in(start.symbol) | model.causes(start.value)
    return Schedule(states=draft.states_among(causes))
