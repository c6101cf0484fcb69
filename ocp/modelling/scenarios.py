"""The arguments `scenarios`, `probabilities` and `robust_horizon`, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp.arrays import as_array, as_vector
from ocp.errors import ModelError
from ocp.forecasts import Stages, parameter_value
from ocp.labels import as_dict, in_order
from ocp.modelling.symbols import by_name
from solvers.arguments import as_count, unknown
from solvers.types import Array
from transcription.model import Model, Parameter, stack, symbols_in
from transcription.statements import PhaseSequence, ScenarioSet, Statement

PROBABILITY_ROUNDING = 1e-6  # of their sum; thirds written with a few digits fall outside, and are worth a word


def with_scenarios(
    stated: Model | PhaseSequence, scenarios: Any, probabilities: object, robust_horizon: object
) -> Statement:
    if scenarios is None:
        if probabilities is not None or robust_horizon != 1:
            raise ValueError("probabilities and robust_horizon need scenarios={name: values}.")
        return stated
    models = stated.phases if isinstance(stated, PhaseSequence) else (stated,)
    parameters = {parameter.name: parameter for model in models for parameter in model.parameters}
    scenarios = by_name(as_dict(scenarios, list(parameters.values()), "scenarios"))
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise ValueError(f"scenarios must be a dict with the values of parameters by name, got {scenarios!r:.80}.")
    for name in scenarios:
        if name not in parameters:
            raise ValueError(f"In scenarios: {unknown('parameter', name, parameters)}")
    values = {name: _rows(parameters[name], value, models) for name, value in scenarios.items()}
    if len({len(rows) for rows in values.values()}) > 1:
        counts = ", ".join(f"{name!r} has {len(rows)}" for name, rows in values.items())
        raise ValueError(f"Each parameter in scenarios needs one row for each scenario, but {counts}.")
    each = tuple(dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
    shared = as_count(robust_horizon, "robust_horizon", 1, models[0].horizon)
    _check_starts(models, values)
    return ScenarioSet(stated, each, _probabilities(probabilities, len(each)), shared)


def _rows(parameter: Parameter, value: object, models: tuple[Model, ...]) -> list[Array]:
    what = f"scenarios[{parameter.name!r}]"
    table = as_array(value if parameter.size == 1 else in_order(value, parameter.labels, what), what, finite=False)
    if not table.ndim or not len(table) or (table.ndim == 1 and parameter.size > 1):
        one = parameter.shape or (parameter.size,) * (parameter.size > 1)
        raise ValueError(f"{what} needs one row for each scenario, each of shape {one}; got shape {table.shape}.")
    rows = [np.asarray(parameter_value(parameter, row, Stages(models[0].grid))) for row in table]
    if len(models) > 1 and rows[0].ndim > 1:
        raise ValueError(f"With phases, {what} takes one value for each scenario, and not one for each stage.")
    return rows


def _probabilities(probabilities: object, count: int) -> tuple[float, ...]:
    if probabilities is None:
        return (1 / count,) * count
    shares = as_vector(probabilities, count, "probabilities, with one for each scenario,")
    if (shares < 0).any() or abs(shares.sum() - 1) > PROBABILITY_ROUNDING:
        raise ValueError(f"probabilities must not be negative, and must add up to 1; got {shares}.")
    return tuple(shares.tolist())


def _check_starts(models: tuple[Model, ...], uncertain: Mapping[str, object]) -> None:
    """Values at the start are constants, which all scenarios share."""
    for n, model in enumerate(models):
        differing = symbols_in(stack(p.symbol for p in model.parameters if p.name in uncertain))
        for start in model.starts:
            if n > 0 or model.causes(start.value) & differing:
                raise ModelError(f"at_start() ({start.source}) must have the same value in all scenarios.")
