"""Where a discretisation should be finer, from the errors of a solution on it."""

from dataclasses import replace

import numpy as np

from ocp.results.accuracy import Errors
from ocp.settings import Settings
from solvers.types import Array, Indices
from transcription.lowering.statement import Piece
from transcription.model import Model
from transcription.statements import PhaseSequence, ScenarioSet, Statement
from transcription.tableaus import ORDERS

MAX_COUNT = 4  # parts of one interval in one pass; its error says little about a much finer grid
SAFETY = 2  # times the accuracy is aimed for, since the solution moves with the grid
MAX_POINTS = 31  # between two stages; each has rows of its own in the compiled code


def choose_counts(errors: list[Errors], accuracy: float, settings: Settings, is_settled: bool) -> list[Indices]:
    """Into how many parts to cut each interval of each phase.

    The integration error of an interval falls with the power order + 1 of its length, and a violation with the square.
    Until the cost `is_settled`, the intervals are also doubled in number, where the controls change most.
    """
    power, variations = (settings.order or ORDERS[settings.integrator][0]) + 1, [_variation(e.piece) for e in errors]
    mean = np.concatenate(variations).mean()
    counts = []
    for own, variation in zip(errors, variations, strict=True):
        error, violation = own.integration.max(axis=1), own.relative_violation.max(axis=1, initial=0)
        needed = np.maximum((SAFETY * error / accuracy) ** (1 / power), np.sqrt(SAFETY * violation / accuracy))
        wanted = 1 if is_settled else 2 if mean == 0 else np.round(2 * variation / mean)
        counts.append(np.clip(np.maximum(np.ceil(needed), wanted), 1, MAX_COUNT).astype(np.intp))
    return counts


def _variation(piece: Piece) -> Array:
    """Cut into n parts, an interval of length h costs about h (Δu / n)² more than with any control at all.

    For a given number of intervals, the sum of these is least if n goes with the cube root of h Δu².
    """
    lowered, model = piece.lowered, piece.lowered.model
    u, linear = lowered.actual(piece.iterate.z)[:, lowered.controls], [r.control - lowered.nx for r in lowered.ramps]
    ranges, lengths = np.ptp(u[:-1], axis=0), model.intervals[:, None]
    jumps = np.diff(u[:-1], axis=0)
    # A linear control misses its curvature instead.
    jumps[:, linear] = np.diff(np.diff(u[:, linear], axis=0) / lengths, axis=0) * (lengths[:-1] + lengths[1:]) / 2
    squares = np.pad(((jumps / np.where(ranges > 0, ranges, 1)) ** 2).sum(axis=1), 1)
    shares = np.r_[0, lengths[1:, 0] / (lengths[:-1, 0] + lengths[1:, 0]), 1]  # of a jump, for the interval after it
    after, before = shares[:-1] ** 2 * squares[:-1], (1 - shares[1:]) ** 2 * squares[1:]
    return np.asarray(np.cbrt(model.intervals / model.grid[-1] * np.maximum(after, before)))


def with_more_points(statement: Statement, errors: list[Errors], accuracy: float) -> Statement | None:
    """With twice as many parts between the points of each constraint that is violated. None beyond the limit."""
    violated = {
        row.constraint
        for own in errors
        for row, violation in zip(own.rows, own.relative_violation.T, strict=True)
        if violation.max() > accuracy
    }
    if any(constraint.between >= MAX_POINTS for constraint in violated):
        return None

    def denser(model: Model) -> Model:
        constraints = (replace(c, between=2 * c.between + 1) if c in violated else c for c in model.constraints)
        return replace(model, constraints=tuple(constraints))

    stated = statement.model if isinstance(statement, ScenarioSet) else statement
    stated = (
        replace(stated, phases=tuple(map(denser, stated.phases)))
        if isinstance(stated, PhaseSequence)
        else denser(stated)
    )
    return replace(statement, model=stated) if isinstance(statement, ScenarioSet) else stated
