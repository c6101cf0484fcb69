"""A solution without its model, as `load` gives it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import cast

import numpy as np

from ocp.results.archive import Tree
from ocp.results.record import Key, Plan, SolveOutcome, evaluate_by_name, index_among, joined_over_phases
from ocp.results.trajectory import Signal
from solvers.arguments import unknown
from solvers.status import Status
from solvers.tuning import TIME_ROUNDING
from solvers.types import Array


class SavedSolution(SolveOutcome):
    """A solution from `load`. It is indexed like a `Solution`, plots, and serves as `guess=`.

    It has numbers but no model, so there are no samples, reports or sensitivities: for those, solve from it.
    """

    def __init__(self, tree: Mapping[str, object]) -> None:
        self._tree = content = cast(Tree, tree)
        self.status: Status = Status(content["status"])
        """How the solve ended."""
        self.message: str = content["message"]
        """What happened and, after a failure, what to do about it."""
        self.cost: float = float(content["cost"])
        """The objective, with the charges for soft constraints."""
        self.method: str = content["method"]
        """The method that finished."""
        self.iterations: int = content["iterations"]
        """Those of all the methods that ran."""
        self.linear_solves: int = content["linear_solves"]
        """Factorisations of a KKT matrix; for SQP, the iterations of its QP method."""
        self.solve_time: float = float(content["solve_time"])
        """In seconds."""
        self.t: Array = content["t"]
        """The times of the stages."""
        self._values, self._multipliers = dict(content["values"]), dict(content["multipliers"])
        self._constants = set(content["constants"])
        self._phases, self._scenarios = (tuple(map(SavedSolution, content[key])) for key in ("phases", "scenarios"))
        if not self._pieces():
            self._own_signals = [
                Signal(name, self.t, z, low, high, held) for name, held, (z, low, high) in content["signals"]
            ]
            plan = Plan(self.t, **content["plan"])
            self._own_plan = plan._replace(columns=list(map(tuple, plan.columns)), rows=list(map(tuple, plan.rows)))  # type: ignore[arg-type]

    @property
    def success(self) -> bool:
        """Whether the status is "solved" or "stepped"."""
        return self.status.success

    @property
    def x(self) -> Array:
        """The states, (N + 1, nx)."""
        return self._stacked("x")

    @property
    def u(self) -> Array:
        """The controls, (N, nu)."""
        return self._stacked("u")

    @property
    def phases(self) -> tuple[SavedSolution, ...]:
        """The solution of each of several `Phases`; otherwise just this one."""
        return self._phases or (self._scenarios and self._scenarios[0]._phases) or (self,)

    @property
    def scenarios(self) -> tuple[SavedSolution, ...]:
        """The solution in each of several `scenarios=`; otherwise just this one."""
        return self._scenarios or (self,)

    def __getitem__(self, key: Key) -> Array:
        """A variable or parameter by name, or an expression, whose symbols go by their names."""
        if isinstance(key, (int, slice)):
            raise TypeError("Index a solution with a name or an expression; `solution.x[k]` is the state at stage k.")
        key = index_among(key, self._values)
        if isinstance(key, str):
            return self._named(key, self._values, "name")
        found, phases = [], self.scenarios[0].phases
        for phase in phases:
            with suppress(ValueError):  # it lacks one of the variables
                found.append(phase._evaluate(key))
        if not found:
            return phases[0]._evaluate(key)[0]  # which says what is wrong
        tables, are_constant = zip(*found, strict=True)
        return joined_over_phases(key, tables, any(are_constant))

    def multiplier(self, name: str) -> Array:
        """The multipliers of a constraint: positive at an upper limit and negative at a lower one."""
        return self._named(name, self._multipliers, "constraint")

    def _evaluate(self, key: Key) -> tuple[Array, bool]:
        """In one phase. Also whether the expression is one value, and no trajectory."""
        are_constant: list[bool] = []

        def rows(values: Array, is_constant: bool) -> Array:
            are_constant.append(is_constant)
            values = np.repeat(values[None], self.t.size, axis=0) if is_constant else values
            return values[:, None] if values.ndim == 1 else values

        def table(name: str) -> Array:
            return rows(self._named(name, self._values, "name"), name in self._constants)

        def times(name: str) -> Array:
            if name == "t":
                return rows(self.t, False)
            # A variable called T takes the duration's place in the file.
            span = np.asarray(self.t[-1] - self.t[0])
            is_stored = np.ndim(stored := self._values["T"]) < 2 and np.allclose(stored, span, TIME_ROUNDING, 0)
            return table("T") if is_stored else rows(span, True)

        values = evaluate_by_name(key, self._values, table, times, self.t.size)
        values = values[:, 0] if values.shape[1] == 1 else values
        return (values[0], True) if are_constant and all(are_constant) else (values, False)

    def _named(self, name: str, values: dict[str, Array], kind: str) -> Array:
        if name not in values:
            hint = " One that differs between phases is in solution.phases[i]." * (len(self.phases) > 1)
            raise ValueError(unknown(kind, name, values) + hint)
        return values[name].copy()

    def _stacked(self, name: str) -> Array:
        if self._tree[name] is None:
            raise ValueError(f"The phases differ in their {name}. Use solution.phases[i].{name}, or index by name.")
        return np.asarray(self._tree[name])

    def _pieces(self) -> Sequence[SavedSolution]:
        return self._scenarios or self._phases

    def _in_sequence(self) -> Sequence[SavedSolution]:
        return self._scenarios[:1] or self._phases

    def _signals(self) -> list[Signal]:
        return self._own_signals

    def _plan(self) -> Plan:
        return self._own_plan

    def _content(self) -> Tree:
        return self._tree
