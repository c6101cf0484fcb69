"""The record of a closed-loop simulation."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from ocp.modelling.costs import CostSum
from ocp.modelling.expressions import PLACEHOLDER, as_column
from ocp.modelling.symbols import key_name
from ocp.results.plots import Destination, plot_signals
from ocp.results.trajectory import Signal
from ocp.solution import Key, Solution
from solvers.arguments import unknown
from solvers.status import Status
from solvers.types import Array
from transcription.lowering.readback import along

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Simulation:
    """The record of a closed loop, as `simulate` returns it. Index it with a name or an expression."""

    t: Array
    """The sampling instants, (steps + 1,)."""
    x: Array
    """The plant's true states, (steps + 1, nx)."""
    u: Array
    """The inputs, (steps, nu). `u[k]` is held from `t[k]` to `t[k + 1]`."""
    measured: Array
    """The states as the controller saw them, (steps, nx)."""
    status: tuple[Status, ...]
    """How each call of the controller ended."""
    solve_time: Array
    """The seconds in each call of the controller, (steps,)."""
    predictions: tuple[Solution, ...]
    """The plan of each step, with `predictions=True`."""
    _columns: Mapping[str, slice]  # of (x, u)
    _labels: tuple[str, ...]
    _bounds: Array  # (steps, 2, nx + nu): lower and upper, on u[k] and x[k + 1]
    _algebraic: Mapping[str, Array]  # (steps, size) each: those of the plant, under x[k] and u[k]
    _parameters: tuple[tuple[int, Mapping[str, Array]], ...]  # (step, values at stage 0), wherever they were given

    @property
    def success(self) -> bool:
        """Whether every step succeeded and the plant stayed finite."""
        return all(status.success for status in self.status) and bool(np.isfinite(self.x[-1]).all())

    def __getitem__(self, key: Key) -> Array:
        """A variable or parameter by name, or any expression of them and of time, with one row for each instant.

        There is no row for the last instant if a control or an algebraic variable is involved. A scalar gives a flat
        array. Symbols go by their names, so those of the plant serve too. Parameters are as the controller had them.
        """
        if isinstance(key, (int, slice)):
            raise TypeError("Index a Simulation with a name or an expression; `simulation.x[k]` is the state at k.")
        key = key_name(key) if isinstance(key, ca.SX) and not key.is_vector() else key
        table = self._table(key) if isinstance(key, str) else self._evaluate(key)
        return table[:, 0] if table.shape[1:] == (1,) else table

    def plot(self, path: Destination = None, *, show: bool | None = None) -> "Figure":
        """Draw each state and control over time, with its bounds.

        With `path` the figure is saved there, and not shown unless `show=True`. `show=False` opens no window.
        """
        return plot_signals(self._signals(), title=f"Closed loop, {self._outcome()}", path=path, show=show)

    def __repr__(self) -> str:
        median, worst = 1e3 * np.median(self.solve_time), 1e3 * self.solve_time.max()
        times = f"median step {median:.3g} ms, worst {worst:.3g} ms"
        return f"<Simulation t = {self.t[0]:g} to {self.t[-1]:g}, {self._outcome()}; {times}>"

    @property
    def _names(self) -> list[str]:
        return [*self._columns, *self._algebraic, *self._parameters[0][1], "t"]

    def _table(self, name: str) -> Array:
        if name in self._columns:
            columns, nx = self._columns[name], self.x.shape[1]
            return self.x[:, columns] if columns.start < nx else self.u[:, columns.start - nx : columns.stop - nx]
        if name in self._algebraic:
            return self._algebraic[name]
        if name in self._parameters[0][1]:
            durations = np.diff([*(step for step, _ in self._parameters), len(self.t)])
            return np.repeat([values[name] for _, values in self._parameters], durations, axis=0)
        if name == "t":
            return self.t[:, None]
        raise ValueError(unknown("name", name, self._names))

    def _component(self, label: str) -> Array:
        name, _, index = label.removesuffix("]").rpartition("[")
        if label not in self._names and name in self._names and all(i.isdecimal() for i in index.split(",")):
            place = [slice(None), *(slice(int(i), int(i) + 1) for i in index.split(","))]
            table = self._table(name)[tuple(place)]
            table = table.reshape(len(table), -1)
        else:
            table = self._table(label)
        if table.shape[1:] != (1,):
            raise ValueError(f"The symbol {label!r} is not a scalar, or a component of a vector, of this simulation.")
        return table

    def _evaluate(self, key: Key) -> Array:
        expression = key.value if isinstance(key, CostSum) else as_column(key, "The index of a Simulation")
        symbols = ca.symvar(expression)
        tables = [self._component(symbol.name().removeprefix(PLACEHOLDER)) for symbol in symbols]
        rows = min(map(len, tables), default=len(self.t))
        return along(symbols, expression, np.empty((rows, 0)), *(table[:rows] for table in tables))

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
