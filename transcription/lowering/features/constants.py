"""Optimised constants, a free duration and values at the start: states that are free at stage 0 and never change."""

import casadi as ca

from transcription.lowering.features.draft import Draft
from transcription.lowering.rows import Schedule
from transcription.model import Constraint, entries

MIN_DURATION = 1e-6
"""The least free duration, as a share of its guess. At zero the controls would have no effect."""


def add_constants(draft: Draft) -> None:
    model = draft.model
    for symbol in entries(model.constant_symbols):
        draft.add_state(symbol, symbol)
    for start in model.starts:
        draft.add_rows(start.tie, Schedule(listed=(0,)), hidden=True)
    if model.free_duration or model.delay is not None:
        time = draft.origin + draft.stretch * (model.t - draft.origin) if model.free_duration else model.t
        draft.substitutions.append((model.t, time if model.delay is None else time + model.delay))
    if model.free_duration:
        positive = Constraint.hard("T > 0", model.duration, MIN_DURATION * draft.span, ca.inf, "ocp.free")
        # At every stage: while an iterate violates the dynamics the copies differ, and none may run time backwards.
        draft.add_rows(positive, Schedule())
