"""Exact nonsmooth costs.

w |e|_1 is the soft equality e = 0 with the l1 weight w. w |e|_inf is w s, with an input s and the rows -s <= e <= s.
w |e|_2 is w s, with the cone |e| <= s.
"""

import math
from dataclasses import replace

import casadi as ca

from transcription.lowering.features.cones import add_cone
from transcription.lowering.features.draft import Draft
from transcription.lowering.rows import RUNNING, Row, Schedule
from transcription.model import Constraint, CostTerm, Norm


def add_norms(draft: Draft) -> None:
    model = draft.model
    for term in model.stage_costs:
        for norm in term.norms:
            _add(draft, norm, term.source, terminal=False)
    for term in model.integral_costs:
        for norm in term.norms:  # constant over the interval; weights must be data, which the stretch is not
            integral = replace(norm, residual=draft.stretch * norm.residual, weight=draft.interval * norm.weight)
            _add(draft, integral, term.source, terminal=False)
    for term in model.terminal_costs:
        for norm in term.norms:
            _add(draft, norm, term.source, terminal=True)


def _add(draft: Draft, norm: Norm, source: str, terminal: bool) -> None:
    residual, weight, size = norm.residual, norm.weight, norm.residual.numel()
    if weight.is_zero() or size == 0:
        return
    schedule = Schedule(listed=(draft.model.horizon,)) if terminal else RUNNING

    def add_rows(value: ca.SX, lower: ca.SX | float, upper: ca.SX | float, where: Schedule = schedule) -> None:
        draft.add_rows(Constraint.hard(norm.name, value, lower, upper, source), where, hidden=True)

    if norm.name == "norm1" or size == 1:
        equality = Constraint.hard(norm.name, residual, 0, 0, source)
        draft.add_rows(replace(equality, l1=ca.repmat(weight, size, 1)), schedule, hidden=True)
        return

    epigraph = ca.SX.sym(f"{norm.name} at {source}")
    (draft.terminal_inputs if terminal else draft.controls).append(epigraph)
    (draft.terminal_costs if terminal else draft.stage_costs).append(CostTerm(weight * epigraph, (), source))
    if terminal:
        add_rows(epigraph, 0, 0, RUNNING)
    gap = ca.SX(0)
    if not weight.is_constant():
        # At a zero weight s has no unique value, so the rows go and s is fixed. The engine refuses NaN limits.
        sign = ca.substitute(weight, draft.interval, ca.SX(1))
        if not sign.is_constant():
            gap, bound = (
                ca.if_else(sign > 0, 0, ca.inf),
                ca.if_else(sign >= 0, ca.if_else(sign > 0, ca.inf, 0), math.nan),
            )
            add_rows(epigraph, -bound, bound)
    if norm.name == "norm2":
        cone = Constraint.hard(norm.name, ca.norm_2(residual) - epigraph, -ca.inf, gap, source)
        add_cone(draft, Row.of(cone, 0, schedule, hidden=True), residual, epigraph)
        return
    add_rows(residual - epigraph, -ca.inf, gap)
    add_rows(residual + epigraph, -gap, ca.inf)
