"""Parameters given to a simulation as one long series, over which the horizon slides."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ocp.arrays import as_array
from ocp.forecasts import SAME_INSTANT, Forecast, as_forecast, has_time_index
from ocp.labels import in_order
from solvers.types import Array
from transcription.model import Model, Variable


class Series:
    """The entries of `params` that have a time index, or one row a sampling instant and not one a stage."""

    def __init__(self, params: Any, parameters: Sequence[Variable], model: Model, start: float) -> None:
        self.timed: dict[str, Forecast] = {}
        self._stepwise: dict[str, Array] = {}
        self._parameters = {parameter.name: parameter for parameter in parameters}
        self._steps_ahead = np.floor(model.grid / model.intervals[0] + SAME_INSTANT).astype(np.intp)
        for parameter in parameters if isinstance(params, Mapping) else ():
            name, size, what = parameter.name, parameter.size, f"The parameter {parameter.name!r}"
            if name not in params or callable(params[name]):
                continue
            value = in_order(params[name], parameter.labels, what)
            if has_time_index(value):
                self.timed[name] = as_forecast(value, size, what, start)
                continue
            array = as_array(value, what, finite=False)
            if parameter.shape is None and size == 1 and array.shape in ((array.size,), (1, array.size)):
                array = array.reshape(-1, 1)
            counts = parameter.row_maps or (model.horizon, model.horizon + 1)
            if array.shape[1:] == (parameter.shape or (size,)) and len(array) not in (0, 1, *counts):
                self._stepwise[name] = array

    def __bool__(self) -> bool:
        return bool(self.timed or self._stepwise)

    def at(self, step: int, time: float, grid: Array) -> dict[str, Array]:
        """One row for each stage of the plan that starts at this step and time."""
        ahead = {
            name: rows.take(step + self._steps_ahead, axis=0, mode="clip") for name, rows in self._stepwise.items()
        }
        timed = {name: forecast.at(time, grid) for name, forecast in self.timed.items()}
        return ahead | {name: self._parameters[name].shaped(rows) for name, rows in timed.items()}
