"""Results of the stage form, in the terms of the model."""

import casadi as ca
import numpy as np

from solvers.tuning import TIME_ROUNDING
from solvers.types import NO_LIMIT, Array, Indices
from transcription.discretisation.integrators import integrate
from transcription.discretisation.partial_steps import advanced
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.model import Constraint, stack


def along(inputs: list[ca.SX], output: ca.SX, *tables: Array) -> Array:
    """A column expression at each row of the tables, which hold the values of the inputs."""
    count = len(tables[0])
    if output.numel() == 0 or count == 0:
        return np.zeros((count, output.numel()))
    function = ca.Function("along", [stack(inputs)], [ca.densify(output)])
    return np.array(function.map(count)(np.hstack(tables).T).full().T, dtype=np.float64, order="C")


def stage_times(lowered: Lowered, z: Array) -> Array:
    """Counted from stage 0."""
    grid = lowered.model.grid
    return grid if lowered.duration is None else grid / grid[-1] * z[0, lowered.duration]


def evaluate(lowered: Lowered, expression: ca.SX, z: Array, data: Data) -> Array:
    """A column expression in the model's symbols at all N + 1 stages of an iterate."""
    times = data.time + stage_times(lowered, z)
    return evaluate_at(lowered, expression, lowered.actual(z), data, np.arange(len(z)), times)


def evaluate_at(lowered: Lowered, expression: ca.SX, z: Array, data: Data, stages: Indices, times: Array) -> Array:
    """The same at any points. Each has its row of actual values in z, the stage whose data hold there, and its time."""
    model = lowered.model
    pairs = [(lowered.z, z), (model.t, times[:, None])]
    if not model.free_duration:
        pairs.append((model.duration, np.full((len(z), 1), model.grid[-1])))
    for parameter, value in zip(model.parameters, data.values, strict=True):
        pairs.append((parameter.symbol, np.broadcast_to(value, (model.horizon + 1, parameter.size))[stages]))
    if lowered.layout.lagged:
        columns = [column for column, _ in lowered.layout.lagged]
        pairs.append((model.previous_data, lowered.layout.table(data)[stages][:, columns]))
    return along([symbols for symbols, _ in pairs], expression, *(values for _, values in pairs))


def sample(lowered: Lowered, expression: ca.SX, z: Array, data: Data, times: Array) -> Array:
    """A column expression at times within the horizon, from the stage before each by the problem's own integrator."""
    model, grid = lowered.model, data.time + stage_times(lowered, z)
    last = model.stage_count(expression) - 1
    stages = np.clip(np.searchsorted(grid, times + TIME_ROUNDING * np.diff(grid).min(), side="right") - 1, 0, last)
    share = np.clip((times - grid[stages]) / np.append(np.diff(grid), np.inf)[stages], 0, 1)
    table = lowered.layout.table(data)[stages]
    points = advanced(lowered.stages, z[stages], table, share)
    if (equations := lowered.algebraic_equations) is not None and ca.depends_on(expression, model.algebraic_symbols):
        if (time := lowered.layout.time) is not None and lowered.layout.interval is not None:
            table[:, time] += share * table[:, lowered.layout.interval]
        points = np.array([equations.solve(point, p) for point, p in zip(points, table, strict=True)])
    return evaluate_at(lowered, expression, lowered.actual(points, stages), data, stages, times)


def cost_of(lowered: Lowered, z: Array, data: Data) -> float:
    """With the charges for soft rows."""
    stages, table = lowered.stages, lowered.layout.table(data)
    running = stages.running_cost.value + integrate(stages).cost
    parts = [running, stages.terminal_cost.value, stages.rows.value, stages.rows.l1, stages.rows.l2]
    costs, rows = np.hsplit(along([stages.z, stages.p], stack(parts), z, table), [2])
    (value, l1, l2), (lower, upper) = np.hsplit(rows, 3), row_limits(lowered, data)
    is_charged = np.isfinite(l1) & ((value < lower) | (value > upper))
    excess = np.maximum(lower - value, value - upper)[is_charged]
    return float(costs[:-1, 0].sum() + costs[-1, 1] + (l1[is_charged] + l2[is_charged] * excess / 2) @ excess)


def row_limits(lowered: Lowered, data: Data) -> tuple[Array, Array]:
    """Lower and upper limits, each (N + 1, rows), infinite where there is none."""
    stages = lowered.stages
    limits = along([stages.p], stack([stages.rows.lower, stages.rows.upper]), lowered.layout.table(data))
    return _sides(limits)


def variable_bounds(lowered: Lowered, data: Data) -> tuple[Array, Array]:
    """The tightest bounds that the model states for each component of z, hard or soft, with one row a stage."""
    horizon, rows = lowered.model.horizon, lowered.stated_rows
    rows = tuple(row for row in rows if row.is_bound and row.constraint in lowered.model.constraints)
    upper = np.full((horizon + 1, lowered.z.numel()), np.inf)
    lower, limits = -upper, stack([row.lower for row in rows] + [row.upper for row in rows])
    row_lower, row_upper = _sides(evaluate(lowered, limits, np.zeros(upper.shape), data))
    for i, row in enumerate(rows):
        holds, (j,) = row.schedule.mask(horizon, data.fixed, data.values), lowered.places(row.value)
        lower[holds, j] = np.maximum(lower[holds, j], row_lower[holds, i])
        upper[holds, j] = np.minimum(upper[holds, j], row_upper[holds, i])
    return lower, upper


def _sides(limits: Array) -> tuple[Array, Array]:
    lower, upper = np.hsplit(limits, [limits.shape[1] // 2])
    return np.where(lower <= -NO_LIMIT, -np.inf, lower), np.where(upper >= NO_LIMIT, np.inf, upper)


def multipliers_of(lowered: Lowered, constraint: Constraint, multipliers: Array) -> Array:
    """(N + 1, size of the constraint), from the multipliers of all rows."""
    result = np.zeros((len(multipliers), constraint.value.numel()))
    for i, row in enumerate(lowered.rows):
        if row.constraint is constraint:
            result[:, row.component] += row.sign * multipliers[:, i]
    return result
