"""What solutions and simulations have in common: named signals over time, and the ways to look at them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from ocp.modelling.costs import CostSum
from ocp.modelling.expressions import PLACEHOLDER, as_column
from ocp.modelling.symbols import key_name, time_name
from ocp.results import archive
from ocp.results.html import html_table
from ocp.results.plots import Destination, plot_signals
from ocp.results.trajectory import Signal, joined_signals
from ocp.types import Expression, PathLike
from solvers.types import Array
from transcription.lowering.readback import along

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Key: TypeAlias = str | Expression | CostSum
"""What indexes a solution or a simulation."""


class Plan(NamedTuple):
    """A guess that any solver of the same problem can take, since all in it goes by name. Each row is a stage."""

    t: Array
    variables: Sequence[str]
    """The labels of the states and controls as stated."""
    columns: Sequence[tuple[str, bool]]
    """Of z: the label, and whether it is a state of the stage form."""
    z: Array
    rows: Sequence[tuple[str, int, int]] = ()
    """Of the multipliers: the constraint, its component, and the sign with which it became a row."""
    costates: Array | None = None
    multipliers: Array | None = None
    is_closed_loop: bool = False


class Record(ABC):
    """The base of solutions and simulations."""

    _KIND: ClassVar[str]

    def plot(self, path: Destination = None, *, show: bool | None = None) -> Figure:
        """Draw each state, control and algebraic variable over time, with its bounds.

        With `path` the figure is saved there, and not shown unless `show=True`. `show=False` opens no window.
        """
        return plot_signals(self._all_signals(), title=self._title(), path=path, show=show)

    def to_dataframe(self) -> DataFrame:
        """A pandas frame with the time as its index, and a column for each state and control.

        A control that is held over its interval is NaN at the last time. Phases follow one another, and of scenarios
        it has the first.
        """
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError("to_dataframe() needs pandas: pip install pandas") from error
        if parts := self._in_sequence():
            return pd.concat([part.to_dataframe() for part in parts])
        signals, variables = self._signals(), self._plan().variables
        columns = {s.label: np.append(s.values, [np.nan] * s.held) for s in signals[: len(variables)]}
        return pd.DataFrame(columns, index=pd.Index(signals[0].t, name="t", copy=True))

    def save(self, path: PathLike) -> Path:
        """Write an `.npz` file under exactly this name, for `ocp.load`. It replaces a file there only once whole."""
        return archive.write(path, self._KIND, self._content())

    def _repr_html_(self) -> str:
        rows = []
        for signal in self._all_signals():
            values = signal.values[~np.isnan(signal.values)]
            figures = (values[0], values[-1], values.min(), values.max()) if values.size else (np.nan,) * 4
            rows.append([signal.label, *map(float, figures)])
        summary, *notes = repr(self)[1:-1].split("\n", 1)
        return html_table(summary, ["", "first", "last", "least", "greatest"], rows, notes)

    def _all_signals(self) -> list[Signal]:
        if parts := self._pieces():
            return joined_signals(signal for part in parts for signal in part._all_signals())
        return self._signals()

    def _pieces(self) -> Sequence[Record]:
        """Its scenarios, or else its phases. Only a record that has neither has `_signals` and a `_plan`."""
        return ()

    def _in_sequence(self) -> Sequence[Record]:
        """Those of its pieces that make up its own trajectories."""
        return self._pieces()

    @abstractmethod
    def _signals(self) -> list[Signal]:
        """The states, the controls, and then the algebraic variables."""

    @abstractmethod
    def _plan(self) -> Plan: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _content(self) -> archive.Tree: ...


class SolveOutcome(Record):
    """The base of solutions, with or without their model."""

    _KIND = "solution"

    def __repr__(self: Any) -> str:
        summary = f"{self.status}: cost {self.cost:.6g}, {self.iterations} iterations, {1e3 * self.solve_time:.3g} ms"
        return f"<Solution {summary}>" if self.success else f"<Solution {summary}\n{self.message}>"

    def _title(self: Any) -> str:
        return f"{self.status}, cost {self.cost:.6g}"


def plan_of(record: Record) -> Plan:
    return record._plan()


def content_of(record: Record) -> archive.Tree:
    return record._content()


def index_among(key: Key, names: Collection[str]) -> Key:
    """A matrix goes by its name, since a column would lose its shape, and a component such as "x[1]" by its symbol."""
    if (isinstance(key, ca.SX) and not key.is_vector()) or getattr(key, "parameter_name", None):
        key = key_name(key)
    is_component = isinstance(key, str) and key not in names and key.rpartition("[")[0] in names
    return ca.SX.sym(key) if is_component else key


def joined_over_phases(key: Key, tables: Sequence[Array], has_constant: bool) -> Array:
    """The values of `key` in the phases that have it."""
    if len(tables) == 1:
        return tables[0]
    if has_constant or len({table.shape[1:] for table in tables}) > 1:
        raise ValueError(f"{key!r:.80} is not one trajectory over the phases. Ask solution.phases[i] for it.")
    return np.concatenate(tables)


def evaluate_by_name(
    key: Key, names: Collection[str], table: Callable[[str], Array], times: Callable[[str], Array], rows: int
) -> Array:
    """An expression whose symbols go by their names.

    `table` gives up to `rows` rows for each of `names`, and `times` a column for a problem's "t" or "T".
    """

    def component(symbol: ca.SX) -> Array:
        if time := time_name(symbol):
            return times(time)
        label = symbol.name().removeprefix(PLACEHOLDER)
        name, _, index = label.removesuffix("]").rpartition("[")
        if label not in names and name in names and all(i.isdecimal() for i in index.split(",")):
            values = table(name)[(slice(None), *(slice(int(i), int(i) + 1) for i in index.split(",")))]
            values = values.reshape(len(values), values[0].size)
        else:
            values = table(label)
        if values.shape[1:] != (1,):
            raise ValueError(f"The symbol {label!r} is not a scalar, or a component of a vector, of this result.")
        return values

    expression = key.value if isinstance(key, CostSum) else as_column(key, "The index")
    symbols = ca.symvar(expression)
    tables = list(map(component, symbols))
    rows = min(map(len, tables), default=rows)
    return along(symbols, expression, np.empty((rows, 0)), *(values[:rows] for values in tables))
