"""Values that vary over the horizon: one row a stage, or rows at times of their own."""

import sys
from typing import Any, NamedTuple

import numpy as np

from ocp.arrays import as_array, as_matrices, as_stagewise
from ocp.call_site import warn_at_call
from ocp.labels import in_order, is_labelled
from solvers.types import Array
from transcription.model import Variable

SAME_INSTANT = 1e-4  # of the sampling time: covers sums of intervals, and indices rounded to their resolution


class Stages(NamedTuple):
    """When the stages of one solve are."""

    grid: Array  # counted from stage 0
    start: float = 0.0
    known: bool = True  # not if the duration is yet to be optimised


class Forecast(NamedTuple):
    """Each row holds from its time until the next one's, and the last for ever. So a switch stays on or off."""

    times: Array
    rows: Array
    what: str

    def at(self, start: float, grid: Array) -> Array:
        """One row for each of the times start + grid."""
        found = np.searchsorted(self.times, start + grid + SAME_INSTANT * grid[1], side="right") - 1
        if found[0] < 0:
            raise ValueError(f"{self.what} begins at t = {self.times[0]:g} s, so it has no value at t = {start:g} s.")
        return self.rows[found]


def has_time_index(value: Any) -> bool:
    """Whether it is a Series or DataFrame indexed by durations, dates or periods."""
    if not is_labelled(value):
        return False
    return value.index.dtype.kind in "mM" or isinstance(value.index, sys.modules["pandas"].PeriodIndex)


def as_forecast(value: Any, size: int, what: str, start: float, *, finite: bool = False) -> Forecast:
    """From an object with a time index. Durations are values of `problem.t`; the first date is the time `start`."""
    rows = as_array(value, what, finite=finite)
    if not rows.size or rows.size != len(rows) * size:
        raise ValueError(f"{what} has a time index, so it needs rows of {size} numbers; got shape {rows.shape}.")
    index = value.index.to_timestamp() if hasattr(value.index, "to_timestamp") else value.index
    dated = index.dtype.kind == "M"
    times = as_array(index - index.min() if dated else index, f"{what}, in its index,") + start * dated
    if index.has_duplicates:
        raise ValueError(f"{what} has several rows for the time {index[index.duplicated()][0]}.")
    order = np.argsort(times)
    return Forecast(times[order], rows.reshape(-1, size)[order], what)


def read_stagewise(
    variable: Variable, value: Any, stages: Stages, what: str, *, finite: bool, last_optional: bool = True
) -> Array | Forecast:
    """(size,) from one value for all stages, (N + 1, size) from one row a stage, or rows at other times."""
    count = len(stages.grid)
    counts = tuple(sorted(variable.row_maps or ((count - 1, count) if last_optional else (count,))))
    if variable.shape is not None and not has_time_index(value):
        value = as_matrices(value, variable.shape, what)
    if is_labelled(value):
        value = in_order(value, variable.labels, what)
        if has_time_index(value) and len(value) > 1:
            forecast = as_forecast(value, variable.size, what, stages.start, finite=finite)
            if variable.row_maps or len(value) not in counts or not _has_a_row_a_stage(forecast, stages):
                _check_clock(stages, what, dated=value.index.dtype.kind != "m")
                return forecast
            value = forecast.rows
    rows = as_stagewise(value, variable.size, counts, what, finite=finite)
    if rows.ndim == 1 or len(rows) == count:
        return rows
    return rows[variable.row_maps[len(rows)]] if variable.row_maps else np.concatenate([rows, rows[-1:]])


def over_stages(variable: Variable, value: object, stages: Stages, what: str, *, last_optional: bool = True) -> Array:
    """(size,) or (N + 1, size), and finite."""
    found = read_stagewise(variable, value, stages, what, finite=True, last_optional=last_optional)
    return found.at(stages.start, stages.grid) if isinstance(found, Forecast) else found


def parameter_value(parameter: Variable, value: object, stages: Stages) -> Array | Forecast:
    return read_stagewise(parameter, value, stages, f"The parameter {parameter.name!r}", finite=False)


def _has_a_row_a_stage(forecast: Forecast, stages: Stages) -> bool:
    """Whether N or N + 1 rows are spaced as the stages are. Then it does not matter where their index starts."""
    grid, ahead = stages.grid, forecast.times - forecast.times[0]
    if stages.known and ahead[1] > grid[-1] * (1 + SAME_INSTANT):
        warn_at_call(
            f"{forecast.what} has one row a stage, and is read so. But by its index the first lasts {ahead[1]:g} s and "
            f"the whole horizon {grid[-1]:g} s. If the problem's time is not in seconds, pass .to_numpy().",
            RuntimeWarning,
        )
        return True
    return not stages.known or bool(np.abs(ahead - grid[: len(ahead)]).max() <= SAME_INSTANT * grid[1])


def _check_clock(stages: Stages, what: str, *, dated: bool) -> None:
    if not stages.known:
        raise ValueError(
            f"{what} has a time index, but with a free duration the times of the stages are not known beforehand. "
            "Give one row a stage, or write ocp.table(times, values)(problem.t) in the model."
        )
    if dated and stages.start:
        raise ValueError(
            f"{what} is indexed by dates, and which of them is t = {stages.start:g} is not known. Subtract the date "
            "of t = 0 from the index."
        )
