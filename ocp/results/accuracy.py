"""How well a solution of the discretised problem holds for the continuous one."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ocp.results.stiffness import explain_stiffness
from ocp.settings import Settings
from solvers.stagewise import Iterate
from solvers.types import NO_LIMIT, Array
from transcription.discretisation.partial_steps import advanced
from transcription.discretisation.true_flow import MIN_SIZE, TrueFlow
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.lowering.readback import evaluate, evaluate_at, stage_times
from transcription.lowering.rows import Row, title_of
from transcription.lowering.statement import Piece, pieces_of
from transcription.model import stack, symbols_in
from transcription.stages import Flow

POINTS = 16  # in each interval; a parabola's peak is then missed by 0.4% at most
MISLEADING_ERROR = 0.1  # sound solutions stay below a hundredth, and spurious ones lie above 0.3
MISLEADING_VIOLATION = 0.3  # of a row's size
# A row's size is its limit, and at least such a share of its change over the ranges of its variables. A curved one may
# be an obstacle, which is small beside the way.
AFFINE_SHARE, CURVED_SHARE = 0.1, 0.01
MIN_RANGE_SHARE = 1e-6  # of a state's value; a smaller range is rounding, or a state at rest

_lock = threading.Lock()
_true_flows: WeakKeyDictionary[Flow, TrueFlow] = WeakKeyDictionary()


@dataclass(frozen=True)
class Accuracy:
    """As `Solution.accuracy` returns it."""

    integration: float
    """The largest error of one interval, relative to the state's range over the horizon."""
    between: Mapping[str, float]
    """By the name of a constraint, its largest violation between two stages, beyond any that it has at these."""

    def __str__(self) -> str:
        violated = [f"{name!r} by {value:.3g}" for name, value in self.between.items() if value > 0]
        worst = f"between stages, violates {', '.join(violated)}" if violated else "no violation between stages"
        return f"integration error {self.integration:.1e}; {worst}"


class Errors(NamedTuple):
    """Of one piece, with a row for each interval."""

    piece: Piece
    integration: Array  # for each of the model's states, relative to its range
    rows: list[Row]  # those that can be violated between stages
    violation: Array  # for each of these
    relative_violation: Array  # of hard inequalities; zero for the others


def summarise(measured: Iterable[Errors]) -> Accuracy:
    integration, between = 0.0, {}
    for errors in measured:
        integration, piece = max(integration, float(errors.integration.max())), errors.piece
        for constraint in piece.lowered.model.constraints:
            own = errors.violation[:, [row.constraint is constraint for row in errors.rows]]
            between[piece.named(constraint.name)] = float(own.max(initial=0))
    return Accuracy(integration, between)


def explain_inaccuracy(measured: Iterable[Errors], settings: Settings) -> str | None:
    """None unless the discretisation makes the solution misleading."""
    for piece, integration, rows, violation, relative in measured:
        times, where = (
            piece.data.time + stage_times(piece.lowered, piece.iterate.z),
            f" in {piece.title}" * bool(piece.title),
        )
        if integration.max() > MISLEADING_ERROR:
            k, j = np.unravel_index(integration.argmax(), integration.shape)
            remedy = explain_stiffness(piece, settings) or "Use more substeps=, a larger N, or solver(accuracy=1e-4)."
            return (
                f"The solution is misleading: from t = {times[k]:g} to {times[k + 1]:g}{where}, the integration error "
                f"of {piece.lowered.labels[j]!r} is {integration[k, j]:.0%} of its range. {remedy}"
            )
        if relative.max(initial=0) > MISLEADING_VIOLATION:
            k, i = np.unravel_index(relative.argmax(), relative.shape)
            return (
                f"The solution is misleading: the constraint {title_of([rows[i]])} holds at t = {times[k]:g} and "
                f"{times[k + 1]:g}{where}, but is violated by {violation[k, i]:.3g} between these stages. "
                "Give it between=, or use a larger N or solver(accuracy=1e-4)."
            )
    return None


def measure_errors(lowered: Lowered, settings: Settings, data: Data, iterate: Iterate) -> Iterator[Errors]:
    for piece in pieces_of(lowered, data, iterate):
        with np.errstate(all="ignore"):
            errors = _measure(piece, settings.tol)
        yield errors


def _measure(piece: Piece, tol: float) -> Errors:
    _, lowered, data, (z, _, _) = piece
    stages, model, nx = lowered.stages, lowered.model, lowered.nx
    if lowered.flow is None:
        return Errors(piece, np.zeros((model.horizon, model.nx)), [], *np.zeros((2, model.horizon, 0)))
    with _lock:
        if lowered.flow not in _true_flows:
            _true_flows[lowered.flow] = TrueFlow(stages.z, stages.p, lowered.flow, POINTS)
        true_flow = _true_flows[lowered.flow]
    nominal, magnitude = np.array(stages.nominal), np.abs(z).max(axis=0)
    unit, ranges = np.where(nominal > 0, np.minimum(1, nominal), 1), np.ptp(z, axis=0)
    start, p, ones = z[:-1], lowered.layout.table(data)[:-1], np.ones(model.horizon)
    path = true_flow(start, p, np.maximum(ranges, MIN_SIZE * np.maximum(magnitude, unit)))

    true_end = start[:, :nx] + path.change[:, -1]
    if (failed := np.isnan(true_end).any(axis=1)).any():  # two half steps are the next best thing
        halfway = advanced(stages, start[failed], p[failed], ones[failed] / 2)
        true_end[failed] = advanced(stages, halfway, p[failed], ones[failed] / 2, begin=0.5)[:, :nx]
    bulge = np.nan_to_num(np.abs(path.change[:, POINTS // 2 - 1] - path.change[:, -1] / 2)).max(axis=0)
    ranges[:nx] = np.maximum(ranges[:nx], bulge)  # which counts if the state is the same at all stages
    ranges = np.maximum(ranges, np.maximum(MIN_RANGE_SHARE * magnitude, tol * unit))
    error = np.abs(advanced(stages, start, p, ones)[:, :nx] - true_end) / ranges[:nx]

    points = np.repeat(start[:, None], POINTS + 1, axis=1)
    points[:, 1:, :nx] += path.change
    points[:, 1:, list(lowered.flow.algebraic_start)] = path.algebraic
    return Errors(
        piece, np.nan_to_num(error[:, : model.nx], nan=np.inf, posinf=np.inf), *_violations(piece, points, ranges, tol)
    )


def _violations(piece: Piece, points: Array, ranges: Array, tol: float) -> tuple[list[Row], Array, Array]:
    """`points` holds z along each interval, from its start to its end."""
    _, lowered, data, (z, _, _) = piece
    model, horizon = lowered.model, lowered.model.horizon
    rows = [
        row
        for row in lowered.stated_rows
        if row.constraint in model.constraints and not symbols_in(row.value) & model.previous_moving
        if symbols_in(stack([row.value, row.lower, row.upper])) & model.moving_symbols
    ]
    if not rows:
        return rows, np.zeros((horizon, 0)), np.zeros((horizon, 0))
    grid, stages = data.time + stage_times(lowered, z), np.repeat(np.arange(horizon), POINTS + 1)
    times = np.linspace(grid[:-1], grid[1:], POINTS + 1, axis=1).ravel()
    values = stack(row.value for row in rows)
    parts = stack([values, *(row.lower for row in rows), *(row.upper for row in rows)])
    table = evaluate_at(lowered, parts, lowered.actual(points.reshape(stages.size, -1), stages), data, stages, times)
    value, lower, upper = np.split(table.reshape(horizon, POINTS + 1, -1), 3, axis=2)
    limit = np.where(value < lower, lower, upper)
    excess = np.where(np.abs(limit) < NO_LIMIT, np.fmax(0, np.fmax(lower - value, value - upper)), 0)
    violation = excess.max(axis=1) - np.maximum(excess[:, 0], excess[:, -1])
    for i, row in enumerate(rows):
        if (listed := row.constraint.at) is not None:
            violation[~np.isin(np.arange(horizon), model.intervals_within(listed, row.constraint.value)), i] = 0

    change = np.nan_to_num(evaluate(lowered, ca.fabs(ca.jacobian(values, lowered.z)) @ ranges, z, data)[:-1])
    share = np.where(ca.which_depends(values, lowered.z, 2, True), CURVED_SHARE, AFFINE_SHARE)
    size = np.maximum(np.where(excess > 0, np.abs(limit), 0).max(axis=(0, 1)), share * change)
    counts = [row.is_hard and not (row.upper - row.lower).is_zero() for row in rows]
    return rows, violation, np.where((violation > tol) & counts, violation / size, 0)
