"""What has been stated of a problem so far, and the `Model` that it amounts to."""

from collections.abc import Iterable, Mapping

import casadi as ca

from ocp.errors import ModelError
from ocp.forecasts import Stages
from ocp.modelling.blocking import check_blockable
from ocp.modelling.checks import check_integrand, check_model
from ocp.modelling.constraints import At, Limited, Soft, penalties, points_between, stage_numbers, with_names
from ocp.modelling.costs import cost_term
from ocp.modelling.declarations import Declarations
from ocp.modelling.dynamics import Dynamics
from ocp.modelling.grid import MAX_HORIZON, Free, time_grid
from ocp.modelling.links import Links
from ocp.modelling.scope import Scope
from ocp.settings import Settings
from solvers.arguments import as_count
from transcription.model import Blocking, Constraint, CostTerm, Model, Parameter, Variable


class ModelBuilder:
    """The state behind a `Problem`. `source` is always the user's file and line, for messages."""

    def __init__(self, N: int, dt: object, T: object) -> None:
        self.horizon = as_count(N, "The horizon N", 1, MAX_HORIZON)
        self._grid, self._intervals = time_grid(self.horizon, dt, T)
        self._timed = dt is not None or T is not None
        self._free = isinstance(T, Free)
        self.stages = Stages(self._grid, known=not self._free)
        self.scope = Scope()
        self.t, self.duration = (self.scope.declare([name], "free time" if self._free else "time") for name in "tT")
        self.scope.named.update(t=self.t)
        self.declared = Declarations(self.scope)
        self.dynamics = Dynamics(self.scope)
        self.links = Links(self.scope, self.t)
        self._stage_costs: list[CostTerm] = []
        self._integral_costs: list[CostTerm] = []
        self._terminal_costs: list[CostTerm] = []
        self._constraints: list[Constraint] = []
        self._blockings: list[Blocking] = []

    @property
    def parameters(self) -> list[Parameter]:
        return self.declared.parameters

    @property
    def constants(self) -> list[Variable]:
        return self.declared.constants

    def column(self, expression: object, what: str) -> ca.SX:
        return self.scope.column(expression, what)

    def require_time(self, call: str) -> None:
        if not self._timed:
            raise ModelError(f"{call} needs a time grid: write Problem(N, dt=...) or Problem(N, T=...).")

    def add_stage_cost(self, cost: object, source: str) -> None:
        self._stage_costs.append(cost_term(cost, "stage_cost()", self.scope, source))

    def add_integral_cost(self, cost: object, source: str) -> None:
        self.require_time("integral_cost()")
        term = cost_term(cost, "integral_cost()", self.scope, source)
        moving = [*self.declared.algebraics, *(control for control in self.declared.controls if control.is_linear)]
        check_integrand(term, self.dynamics.equations.values(), moving, self.t)
        self._integral_costs.append(term)

    def add_terminal_cost(self, cost: object, source: str) -> None:
        term = cost_term(cost, "terminal_cost()", self.scope, source)
        if "control" in self.scope.roles(term.value, "terminal_cost()"):
            raise ModelError("terminal_cost() depends on a control, but there is none at the last stage.")
        self._terminal_costs.append(term)

    def add_constraint(
        self, rows: Limited, name: str | None, at: At, soft: Soft | None, between: int, source: str
    ) -> None:
        if name is not None and (not isinstance(name, str) or not name.strip()):
            raise ModelError(f"The name of a constraint must be a non-empty string, got {name!r}.")
        for other in self._constraints:
            if other.name == name:
                raise ModelError(f"There is already a constraint named {name!r}, at {other.source}.")
        stages = stage_numbers(at, self.horizon)
        if stages and stages[-1] == self.horizon and "control" in self.scope.roles(rows.value, "The constraint"):
            raise ModelError(
                f"The constraint depends on a control, but there is none at the last stage, N = {self.horizon}; "
                f"the last control is at={self.horizon - 1}."
            )
        l1, l2 = penalties(soft, rows.value, self.scope)
        if count := points_between(between, rows):
            self.require_time("between=")
        self._constraints.append(Constraint(name or "", *rows[:3], l1, l2, stages, source, count, rows.cones))

    def add_blocking(self, call: str, stages: tuple[int, ...], holds: bool, controls: object, source: str) -> None:
        chosen = [control.symbol for control in self.declared.controls] if controls is None else controls
        column = self.column(chosen, f"controls= of {call}")
        check_blockable(column, call, self._blockings, self.scope)
        self._blockings.append(Blocking(call, column, stages, holds, source))

    def settings(self, options: Mapping[str, object], also: Iterable[str] = ()) -> Settings:
        """A user's options, checked against this problem."""
        return Settings.parse(options, also, algebraic=bool(self.declared.algebraics))

    def model(self) -> Model:
        """The problem as it now stands, checked as a whole. Later edits do not reach it."""
        declared = self.declared
        if not declared.states:
            raise ModelError("The problem has no state: declare one with state().")
        model = Model(
            grid=self._grid,
            intervals=self._intervals,
            t=self.t,
            duration=self.duration,
            states=tuple(declared.states),
            controls=tuple(declared.controls),
            parameters=tuple(declared.parameters),
            equations=self.dynamics.equations_of(declared.states),
            stage_costs=tuple(self._stage_costs),
            integral_costs=tuple(self._integral_costs),
            terminal_costs=tuple(self._terminal_costs),
            constraints=with_names(self._constraints, declared.unknowns),
            free_duration=self._free,
            constants=tuple(declared.constants),
            algebraics=tuple(declared.algebraics),
            implicit=tuple(self.dynamics.implicit),
            memories=tuple(self.links.memories.values()),
            starts=tuple(self.links.starts.values()),
            blockings=tuple(blocking for blocking in self._blockings if blocking.stages),
        )
        check_model(model)
        return model

    def summary(self) -> str:
        groups = {
            "states": self.declared.states,
            "controls": self.declared.controls,
            "algebraic": self.declared.algebraics,
            "variables": self.declared.constants,
            "parameters": tuple(self.declared.parameters),
        }
        parts = [f"N={self.horizon}"] + ["T free" if self._free else f"T={self._grid[-1]:g}"] * self._timed
        for kind, variables in groups.items():
            if variables:
                parts.append(f"{kind}: " + " ".join(v.name + f"[{v.size}]" * (v.size > 1) for v in variables))
        return f"{', '.join(parts)}, constraints: {len(self._constraints)}"
