"""Results of the stage form, in the terms of the model."""

import casadi as ca
import numpy as np

from solvers.stagewise import NO_LIMIT, Array
from transcription.data import Data
from transcription.lowering import Lowered
from transcription.model import Constraint, Model, stack


def along(inputs: list[ca.SX], output: ca.SX, *tables: Array) -> Array:
    """A column expression at each row of the tables, which hold the values of the inputs."""
    count = len(tables[0])
    if output.numel() == 0:
        return np.zeros((count, 0))
    function = ca.Function("along", [stack(inputs)], [ca.densify(output)])
    return np.array(function.map(count)(np.hstack(tables).T).full().T, dtype=np.float64, order="C")


def evaluate(model: Model, expression: ca.SX, z: Array, data: Data) -> Array:
    """A column expression in the model's symbols at all N + 1 stages."""
    inputs = [model.z, model.t, model.duration, *(parameter.symbol for parameter in model.parameters)]
    times = np.column_stack([data.time + model.grid, np.full(len(z), model.grid[-1])])
    values = [np.broadcast_to(value, (len(z), value.shape[-1])) for value in data.values]
    return along(inputs, expression, z, times, *values)


def row_limits(lowered: Lowered, data: Data) -> tuple[Array, Array]:
    """Lower and upper limits, each (N + 1, rows), infinite where there is none."""
    stages = lowered.stages
    limits = along([stages.p], stack([stages.rows.lower, stages.rows.upper]), lowered.layout.table(data))
    lower, upper = np.hsplit(limits, [len(lowered.rows)])
    return np.where(lower <= -NO_LIMIT, -np.inf, lower), np.where(upper >= NO_LIMIT, np.inf, upper)


def variable_bounds(lowered: Lowered, data: Data) -> tuple[Array, Array]:
    """The tightest bounds on each component of z, hard or soft, each (N + 1, nx + nu)."""
    model = lowered.model
    upper = np.full((model.horizon + 1, model.nx + model.nu), np.inf)
    lower = -upper
    row_lower, row_upper = row_limits(lowered, data)
    for i, variable in enumerate(lowered.stages.rows.bounded):
        lower[:, variable] = np.maximum(lower[:, variable], row_lower[:, i])
        upper[:, variable] = np.minimum(upper[:, variable], row_upper[:, i])
    return lower, upper


def multipliers_of(lowered: Lowered, constraint: Constraint, multipliers: Array) -> Array:
    """(N + 1, size of the constraint), from the multipliers of all rows."""
    result = np.zeros((len(multipliers), constraint.value.numel()))
    for i, row in enumerate(lowered.rows):
        if row.constraint is constraint:
            result[:, row.component] = row.sign * multipliers[:, i]
    return result
