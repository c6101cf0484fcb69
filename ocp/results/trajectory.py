"""Signals over time: as plots draw them, and at the times that users ask for."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ocp.arrays import as_array
from solvers.tuning import TIME_ROUNDING
from solvers.types import Array


@dataclass(frozen=True)
class Signal:
    """One scalar trajectory with its limits, which are shaped like `values` and infinite where there are none."""

    label: str
    t: Array
    values: Array
    lower: Array
    upper: Array
    held: bool
    """Piecewise constant: `values[k]` holds from `t[k]` to `t[k + 1]`, so `t` has one entry more than `values`."""


def joined_signals(signals: Iterable[Signal]) -> list[Signal]:
    """Those of one label as one, with a break after each."""
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.label, []).append(signal)
    joined = []
    for label, group in groups.items():
        held = all(signal.held for signal in group)
        t = np.concatenate([np.append(signal.t, signal.t[-1]) for signal in group])
        curves = (
            np.concatenate([np.r_[(own := getattr(s, name)), own[-1:] if s.held else [], np.nan] for s in group])
            for name in ("values", "lower", "upper")
        )
        values, lower, upper = (curve[: t.size - held] for curve in curves)
        joined.append(Signal(label, t, values, lower, upper, held))
    return joined


def as_times(value: object, grid: Array) -> Array:
    """One or a flat array, within the grid but for rounding."""
    times, slack = as_array(value, "The times of sample()"), TIME_ROUNDING * (grid[-1] - grid[0])
    if times.ndim > 1:
        raise ValueError(f"sample() takes one time or a flat array of them, got shape {times.shape}.")
    if (outside := times[(times < grid[0] - slack) | (times > grid[-1] + slack)]).size:
        raise ValueError(f"The time {outside[0]:g} lies outside the solution, from {grid[0]:g} to {grid[-1]:g}.")
    return np.asarray(np.clip(times, grid[0], grid[-1]))


def shaped_like(times: Array, table: Array) -> Array:
    """Its one row for a single time."""
    return table if times.ndim else table[0]
