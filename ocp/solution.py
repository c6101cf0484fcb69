"""The result of a solve, in the user's own names."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import casadi as ca

from ocp.costs import CostSum
from ocp.diagnosis import explain
from ocp.errors import ModelError
from ocp.expressions import as_column
from ocp.settings import Settings
from ocp.trajectory import Signal
from solvers.arguments import unknown
from solvers.stagewise import Array, Result
from solvers.status import Status
from transcription.data import Data
from transcription.lowering import Lowered
from transcription.model import stack, symbols_in
from transcription.readback import evaluate, multipliers_of, variable_bounds

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution:
    """A solution or, if `success` is false, the best iterate of a failed solve. Later solves do not change it."""

    def __init__(self, lowered: Lowered, settings: Settings, data: Data, result: Result) -> None:
        self._lowered = lowered
        self._settings = settings
        self._data = data
        self._result = result

    @property
    def status(self) -> Status:
        """How the solve ended; compares equal to its string, such as "solved"."""
        return self._result.status

    @property
    def success(self) -> bool:
        return self._result.status.success

    @cached_property
    def message(self) -> str:
        """What happened and, after a failure, what to do about it."""
        return explain(self._lowered, self._settings, self._data, self._result)

    @property
    def cost(self) -> float:
        """The objective, with the charges for soft constraints."""
        return self._result.cost

    @property
    def iterations(self) -> int:
        return self._result.iterations

    @property
    def linear_solves(self) -> int:
        """Factorisations of a KKT matrix; for SQP, the iterations of its QP method."""
        return self._result.qp_iterations

    @property
    def solve_time(self) -> float:
        """In seconds."""
        return self._result.seconds

    @cached_property
    def t(self) -> Array:
        """The times of the stages, (N + 1,)."""
        return self._data.time + self._lowered.model.grid

    @cached_property
    def x(self) -> Array:
        """The states, (N + 1, nx)."""
        return self._result.iterate.z[:, : self._lowered.model.nx].copy()

    @cached_property
    def u(self) -> Array:
        """The controls, (N, nu)."""
        return self._result.iterate.z[:-1, self._lowered.model.nx :].copy()

    def __getitem__(self, key: Any) -> Array:
        """A state, control or parameter by name, or any expression, with one row for each stage.

        There are N rows if a control is involved, else N + 1. A scalar gives a flat array.
        """
        model, z = self._lowered.model, self._result.iterate.z
        if isinstance(key, str) and key in model.slices:
            columns = model.slices[key]
            return _squeezed(z[: model.horizon + (columns.start < model.nx), columns].copy())
        expression = self._expression(key)
        return _squeezed(evaluate(model, expression, z, self._data)[: model.stage_count(expression)])

    def multiplier(self, name: str) -> Array:
        """The multipliers of a constraint, shaped like `solution[its expression]` and zero where it does not hold.

        They are positive at an upper limit and negative at a lower one. An unnamed bound has its variable's name.
        """
        model = self._lowered.model
        constraints = {constraint.name: constraint for constraint in model.constraints}
        if not isinstance(name, str) or name not in constraints:
            raise ValueError(unknown("constraint", name, constraints))
        multipliers = multipliers_of(self._lowered, constraints[name], self._result.iterate.multipliers)
        return _squeezed(multipliers[: model.stage_count(constraints[name].value)])

    def plot(self, show: bool = True) -> Figure:
        """Draw each state and control over time, with its bounds."""
        from ocp.plots import plot_signals

        return plot_signals(self._signals(), title=f"{self.status}, cost {self.cost:.6g}", show=show)

    def __repr__(self) -> str:
        summary = f"{self.status}: cost {self.cost:.6g}, {self.iterations} iterations, {1e3 * self.solve_time:.3g} ms"
        return f"<Solution {summary}>" if self.success else f"<Solution {summary}\n{self.message}>"

    def _expression(self, key: Any) -> ca.SX:
        model = self._lowered.model
        parameters = {parameter.name: parameter.symbol for parameter in model.parameters}
        if isinstance(key, str):
            if key not in parameters:
                raise ValueError(unknown("name", key, [*model.slices, *parameters]))
            return parameters[key]
        if isinstance(key, (int, slice)):
            raise TypeError("Index a Solution with a name or an expression; `solution.x[k]` is the state at stage k.")
        expression = key.value if isinstance(key, CostSum) else as_column(key, "The index of a Solution")
        known = symbols_in(stack([model.z, model.t, model.duration, *parameters.values()]))
        for symbol in ca.symvar(expression):
            if symbol.element_hash() not in known:
                raise ModelError(f"The symbol {symbol.name()!r} does not belong to the problem that was solved.")
        return expression

    def _signals(self) -> list[Signal]:
        model, z = self._lowered.model, self._result.iterate.z
        lower, upper = variable_bounds(self._lowered, self._data)
        signals = []
        for i, label in enumerate(model.labels):
            held = i >= model.nx
            rows = slice(model.horizon + (not held))
            signals.append(Signal(label, self.t, z[rows, i].copy(), lower[rows, i], upper[rows, i], held))
        return signals


def _squeezed(table: Array) -> Array:
    return table[:, 0] if table.shape[1] == 1 else table
