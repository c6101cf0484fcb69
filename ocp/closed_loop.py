"""The record of a closed-loop simulation."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ocp.plots import plot_signals
from ocp.solution import Solution
from ocp.trajectory import Signal
from solvers.arguments import unknown
from solvers.stagewise import Array
from solvers.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `simulate` returns. `u[k]` is held from `t[k]` to `t[k + 1]`."""

    t: Array  # (steps + 1,)
    x: Array  # (steps + 1, nx): the plant's true states
    u: Array  # (steps, nu)
    measured: Array  # (steps, nx): the states as the controller saw them
    status: tuple[Status, ...]
    solve_time: Array  # (steps,): seconds in each call of the controller
    predictions: tuple[Solution, ...]  # the plan of each step, if they were asked for
    _columns: Mapping[str, slice]  # of (x, u)
    _labels: tuple[str, ...]
    _bounds: Array  # (steps, 2, nx + nu): lower and upper, on u[k] and x[k + 1]
    _algebraic: Mapping[str, Array]  # (steps, size) each: those of the plant, under x[k] and u[k]

    @property
    def success(self) -> bool:
        """Whether every step succeeded and the plant stayed finite."""
        return all(status.success for status in self.status) and bool(np.isfinite(self.x[-1]).all())

    def __getitem__(self, name: str) -> Array:
        """A state, control or algebraic variable, with one row for each instant. A scalar gives a flat array."""
        if not isinstance(name, str):
            raise TypeError("Index a Simulation with a name; `simulation.x[k]` is the state at step k.")
        if name in self._columns:
            columns, nx = self._columns[name], self.x.shape[1]
            table = self.x[:, columns] if columns.start < nx else self.u[:, columns.start - nx : columns.stop - nx]
        elif name in self._algebraic:
            table = self._algebraic[name]
        else:
            raise ValueError(unknown("state or control", name, [*self._columns, *self._algebraic]))
        return table[:, 0] if table.shape[1] == 1 else table

    def plot(self, show: bool = True) -> "Figure":
        """Draw each state and control over time, with its bounds. `show=False` opens no window."""
        return plot_signals(self._signals(), title=f"Closed loop, {self._outcome()}", show=show)

    def __repr__(self) -> str:
        median, worst = 1e3 * np.median(self.solve_time), 1e3 * self.solve_time.max()
        times = f"median step {median:.3g} ms, worst {worst:.3g} ms"
        return f"<Simulation t = {self.t[0]:g} to {self.t[-1]:g}, {self._outcome()}; {times}>"

    def _outcome(self) -> str:
        counts = [f"{count} {status}" for status, count in Counter(self.status).most_common()]
        counts += [] if np.isfinite(self.x[-1]).all() else ["then the plant diverged"]
        return f"{len(self.status)} step{'s' * (len(self.status) > 1)}: {', '.join(counts)}"

    def _signals(self) -> list[Signal]:
        nx = self.x.shape[1]
        on_states = np.concatenate([self._bounds[:1], self._bounds])
        signals = []
        for i, label in enumerate(self._labels):
            values, bounds = (self.x[:, i], on_states) if i < nx else (self.u[:, i - nx], self._bounds)
            signals.append(Signal(label, self.t, values, bounds[:, 0, i], bounds[:, 1, i], held=i >= nx))
        for name, table in self._algebraic.items():
            for i, values in enumerate(table.T):
                label, none = name + f"[{i}]" * (table.shape[1] > 1), np.full(len(values), np.inf)
                signals.append(Signal(label, self.t[:-1], values, -none, none, held=False))
        return signals
