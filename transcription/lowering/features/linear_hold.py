"""Piecewise-linear controls: a state that is free at stage 0, whose slope is an input.

The control keeps its place in u as a copy of that state, so that the first input and its limits are where they belong.
"""

from dataclasses import replace

import casadi as ca

from transcription.lowering.features.draft import Draft
from transcription.lowering.rows import RUNNING, Schedule
from transcription.model import Constraint, Equation, entries, stack, symbols_in


def hold_linearly(draft: Draft) -> None:
    """Comes after all that may mention the controls."""
    model, controls = draft.model, draft.model.linear_controls
    if not controls.numel():
        return
    others = symbols_in(draft.z) - symbols_in(model.z[model.nx :]) - model.previous_moving | model.previous_states
    at_start = [
        replace(row, schedule=Schedule(listed=(0,)))
        for row in draft.rows
        if row.is_hard and symbols_in(row.value) & symbols_in(controls) and not symbols_in(row.value) & others
        if row.schedule.listed is None or 0 in row.schedule.listed
    ]
    draft.ramps = [(u, ca.SX.sym(f"path of {u}"), ca.SX.sym(f"slope of {u}")) for u in entries(controls)]
    draft.substitute(controls, stack(state for _, state, _ in draft.ramps))
    draft.rows += at_start
    for control, state, slope in draft.ramps:
        draft.equations.append(Equation(state, slope, True, 'hold="linear"'))
        draft.controls.append(slope)
        draft.add_rows(Constraint.hard(state.name(), control - state, 0, 0, 'hold="linear"'), RUNNING, hidden=True)
