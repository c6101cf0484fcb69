"""Optimised constants, a free duration and values at the start: states that are free at stage 0 and never change."""

import casadi as ca

from transcription.features.draft import Draft
from transcription.model import Constraint, entries
from transcription.rows import Schedule

SHORTEST = 1e-6
"""The least free duration, as a share of its guess."""


def add_constants(draft: Draft) -> None:
    model, at_start = draft.model, Schedule(listed=(0,))
    for symbol in entries(model.constant_symbols):
        draft.add_state(symbol, symbol)
    for start in model.starts:
        draft.add_rows(start.tie, at_start, hidden=True)
    if model.free_duration:
        draft.meanings.append((model.t, draft.origin + draft.stretch * (model.t - draft.origin)))
        positive = Constraint.hard("T > 0", model.duration, SHORTEST * draft.span, ca.inf, "ocp.free")
        draft.add_rows(positive, at_start)
