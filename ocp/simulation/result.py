"""The record of a closed-loop simulation."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from ocp.results.archive import Tree
from ocp.results.record import Key, Plan, Record, content_of, evaluate_by_name, index_among
from ocp.results.saved import SavedSolution
from ocp.results.trajectory import Signal
from ocp.solution import Solution
from solvers.arguments import unknown
from solvers.status import Status
from solvers.types import Array

_ARRAYS = "t", "x", "u", "measured", "solve_time", "readings"


@dataclass(frozen=True, eq=False)
class Simulation(Record):
    """The record of a closed loop, as `simulate` returns it. Index it with a name or an expression."""

    _KIND = "simulation"

    t: Array
    """The sampling instants, (steps + 1,)."""
    x: Array
    """The plant's true states, (steps + 1, nx)."""
    u: Array
    """The inputs, (steps, nu). `u[k]` is held from `t[k]` to `t[k + 1]`."""
    measured: Array
    """The states as the controller saw them, (steps, nx): with an estimator, its estimates."""
    status: tuple[Status, ...]
    """How each call of the controller ended."""
    solve_time: Array
    """The seconds in each call of the controller, (steps,)."""
    predictions: tuple[Solution, ...]
    """The plan of each step, with `predictions=True`. After `load`, each is a `SavedSolution`."""
    _columns: Mapping[str, slice]  # of (x, u)
    _labels: tuple[str, ...]
    _bounds: Array  # (steps, 2, nx + nu): lower and upper, on u[k] and x[k + 1]
    _algebraic: Mapping[str, Array]  # (steps, size) each: those of the plant, under x[k] and u[k]
    _parameters: tuple[tuple[int, Mapping[str, Array]], ...]  # (step, values at stage 0), wherever they were given
    readings: Array | None = None
    """What the sensors gave the estimator, (steps, ny); None without one."""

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
        key = index_among(key, self._names)
        if isinstance(key, str):
            table = self._table(key)
        else:
            table = evaluate_by_name(key, self._names, self._table, self._times, len(self.t))
        return table[:, 0] if table.shape[1:] == (1,) else table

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

    def _times(self, name: str) -> Array:
        if name == "T":
            raise ValueError("problem.T is the duration of a plan, and a Simulation has none. Ask its predictions.")
        return self.t[:, None]

    def _title(self) -> str:
        return f"Closed loop, {self._outcome()}"

    def _plan(self) -> Plan:
        columns = [(label, i < self.x.shape[1]) for i, label in enumerate(self._labels)]
        z = np.hstack([self.x, np.vstack([self.u, self.u[-1:]])])
        return Plan(self.t, self._labels, columns, z, is_closed_loop=True)

    def _content(self) -> Tree:
        kinds, (steps, changes) = list(dict.fromkeys(self.status)), zip(*self._parameters, strict=True)
        return {name: getattr(self, name) for name in _ARRAYS} | {
            "statuses": list(map(str, kinds)),
            "status": np.array(list(map(kinds.index, self.status)), dtype=np.int8),
            "predictions": list(map(content_of, self.predictions)),
            "variables": [[name, columns.start, columns.stop] for name, columns in self._columns.items()],
            "labels": self._labels,
            "bounds": self._bounds,
            "algebraic": [*self._algebraic.items()],
            "changes": np.array(steps),
            "parameters": [[name, np.array([values[name] for values in changes])] for name in changes[0]],
        }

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


def simulation_from(content: Tree) -> Simulation:
    """The inverse of `Simulation._content`."""
    kinds, parameters = list(map(Status, content["statuses"])), dict(content["parameters"])
    return Simulation(
        **{name: content[name] for name in _ARRAYS},
        status=tuple(kinds[i] for i in content["status"]),
        predictions=cast("tuple[Solution, ...]", tuple(map(SavedSolution, content["predictions"]))),
        _columns={name: slice(start, stop) for name, start, stop in content["variables"]},
        _labels=tuple(content["labels"]),
        _bounds=content["bounds"],
        _algebraic=dict(content["algebraic"]),
        _parameters=tuple(
            (int(step), {name: values[i] for name, values in parameters.items()})
            for i, step in enumerate(content["changes"])
        ),
    )
