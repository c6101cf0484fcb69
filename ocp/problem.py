"""Stating an optimal control problem. `Problem` is what users see; `ModelBuilder` keeps and checks what they state."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Literal, get_args

import casadi as ca
import numpy as np

from ocp.arguments.inputs import Params
from ocp.modelling.blocking import held_after, held_within
from ocp.modelling.builder import ModelBuilder
from ocp.modelling.constraints import At, Relation, Soft, from_limits, from_relation
from ocp.modelling.costs import CostSum
from ocp.modelling.grid import Free
from ocp.modelling.symbols import Symbol, parameter_symbol
from ocp.settings import Integrator, Settings
from ocp.solvable import Solvable
from ocp.solving.guesses import Guess
from ocp.types import Duration, Expression, Hold, Limit, Named, Numbers
from solvers.arguments import as_choice
from solvers.stagewise import Hessian
from transcription.model import Model

if TYPE_CHECKING:
    from ocp.solving.qp_view import Transcription


class Problem(Solvable):
    """An optimal control problem over the stages k = 0..N.

    Give `dt`, one length for all intervals or one for each, or the duration `T`, which `ocp.free(guess)` leaves to
    the solver. A discrete problem needs neither; its time then counts stages. Symbols are CasADi SX expressions.
    """

    def __init__(self, N: int, dt: Numbers | None = None, T: Duration | Free | None = None) -> None:
        self._builder = ModelBuilder(N, dt, T)

    @property
    def N(self) -> int:
        """The number of intervals."""
        return self._builder.horizon

    @property
    def t(self) -> ca.SX:
        """Time. At stage 0 it is 0 in a solve, and `controller.time` in closed loop."""
        return Symbol(self._builder.t)

    @property
    def T(self) -> ca.SX:
        """The duration of the horizon."""
        return Symbol(self._builder.duration)

    def state(self, name: str, size: int = 1, *, nominal: Numbers | None = None) -> ca.SX:
        """Declare a state. The vector x holds the states in the order of declaration.

        `nominal` is its typical size, one number or one for each component. It helps where that is far from 1.
        """
        return Symbol(self._builder.declared.add_unknown(name, size, "state", nominal))

    def states(self, names: str) -> tuple[ca.SX, ...]:
        """Declare several scalar states: `x, v = problem.states("x v")`."""
        return tuple(self.state(name) for name in self._builder.declared.new_names(names))

    def control(self, name: str, size: int = 1, *, nominal: Numbers | None = None, hold: Hold = "constant") -> ca.SX:
        """Declare a control. The vector u holds them in the order of declaration.

        It is constant over each interval or, with `hold="linear"`, continuous and linear from stage to stage.
        """
        if is_linear := as_choice(hold, "hold", get_args(Hold)) == "linear":
            self._builder.require_time('hold="linear"')
        return Symbol(
            self._builder.declared.add_unknown(name, size, "linear control" if is_linear else "control", nominal)
        )

    def controls(self, names: str) -> tuple[ca.SX, ...]:
        """Declare several scalar controls."""
        return tuple(self.control(name) for name in self._builder.declared.new_names(names))

    def algebraic(
        self, name: str, size: int = 1, *, guess: Numbers | None = None, nominal: Numbers | None = None
    ) -> ca.SX:
        """Declare a variable that `implicit` equations determine. The search for it starts from `guess`, or 0."""
        return Symbol(self._builder.declared.add_unknown(name, size, "algebraic", nominal, guess))

    def variable(
        self, name: str, size: int = 1, guess: Numbers | None = None, *, nominal: Numbers | None = None
    ) -> ca.SX:
        """Declare a constant that is optimised. The default guess is 0, or the nearest value within its bounds."""
        return Symbol(self._builder.declared.add_unknown(name, size, "constant", nominal, guess))

    def parameter(self, name: str, size: int | tuple[int, int] = 1, value: Numbers | None = None) -> ca.SX:
        """Declare data that `params=` can change without a rebuild: one value, or one for each stage.

        With the size `(rows, columns)` it is a matrix.
        """
        return parameter_symbol(self._builder.declared.add_parameter(name, size, value, self._builder.stages), name)

    def der(self, state: Expression, expression: Expression) -> None:
        """Continuous dynamics: d state / dt = expression. `state` may also be some components, or a list of states."""
        self._builder.require_time("der()")
        self._builder.dynamics.add_explicit(state, expression, _source_line(), continuous=True)

    def next(self, state: Expression, expression: Expression) -> None:
        """Discrete dynamics: the value of `state` at stage k + 1 is that of `expression` at stage k."""
        self._builder.dynamics.add_explicit(state, expression, _source_line(), continuous=False)

    def implicit(self, expression: Expression) -> None:
        """Algebraic equations expression = 0. All together they must determine the algebraic variables (index 1)."""
        self._builder.dynamics.add_implicit(expression, _source_line())

    def delta(self, expression: Expression) -> ca.SX:
        """e_k - e_{k-1}, for an expression of controls, states and parameters.

        Before stage 0 come the input `u_prev` and the state x0 itself. A controller remembers both from its last call.
        """
        return self._builder.links.delta(expression, _source_line())

    def at_start(self, expression: Expression) -> ca.SX:
        """The value of an expression at stage 0: `subject_to(x == at_start(x), at="end")` makes x periodic."""
        return self._builder.links.at_start(expression, _source_line())

    def control_horizon(
        self, M: int, then: Literal["hold", "zero"] = "hold", controls: Expression | None = None
    ) -> None:
        """Let the controls so far, or the given ones, move at k = 0..M-1 only; then they "hold" or are "zero"."""
        holds = as_choice(then, "then", ["hold", "zero"]) == "hold"
        self._builder.add_blocking("control_horizon()", held_after(M, self.N), holds, controls, _source_line())

    def move_blocks(self, lengths: Iterable[int | np.integer], controls: Expression | None = None) -> None:
        """Keep the controls so far, or the given ones, constant over blocks of stages whose lengths add up to N."""
        self._builder.add_blocking("move_blocks()", held_within(lengths, self.N), True, controls, _source_line())

    def stage_cost(self, cost: Expression | CostSum) -> None:
        """Add a cost that is summed over k = 0..N-1, and not scaled by dt."""
        self._builder.add_stage_cost(cost, _source_line())

    def integral_cost(self, cost: Expression | CostSum) -> None:
        """Add a cost that is integrated over time, by the integrator of the dynamics."""
        self._builder.add_integral_cost(cost, _source_line())

    def terminal_cost(self, cost: Expression | CostSum) -> None:
        """Add a cost at k = N."""
        self._builder.add_terminal_cost(cost, _source_line())

    def subject_to(
        self, relation: Relation, name: str | None = None, at: At = None, soft: Soft | None = None, *, between: int = 0
    ) -> None:
        """Add a constraint written with <=, >= or ==, elementwise for vectors.

        `at` is "start", "end" or stage numbers. By default a row with a control holds for k = 0..N-1, and any other
        for k = 0..N, except at k = 0 if the given x0 fixes it. `soft=ocp.soft(...)` allows violations at a price.
        With `between`, it also holds at so many evenly spaced points inside each interval.
        """
        rows = from_relation(relation, self._builder.scope)
        self._builder.add_constraint(rows, name, at, soft, between, _source_line())

    def bound(
        self,
        expression: Expression | CostSum,
        lower: Limit = None,
        upper: Limit = None,
        name: str | None = None,
        at: At = None,
        soft: Soft | None = None,
        *,
        between: int = 0,
    ) -> None:
        """Add lower <= expression <= upper. Limits may be None, infinite or parameters; see also `subject_to`."""
        rows = from_limits(expression, lower, upper, self._builder.scope)
        self._builder.add_constraint(rows, name, at, soft, between, _source_line())

    def transcribe(
        self,
        x0: Named | None = None,
        params: Params = None,
        guess: Guess = None,
        *,
        integrator: Integrator | None = None,
        order: int | None = None,
        substeps: int = 1,
        hessian: Hessian = "gauss-newton",
        u_prev: Named | None = None,
    ) -> Transcription:
        """The QP of an SQP iteration at `guess`: sparse, condensed, and as a KKT matrix. Nothing is compiled.

        `integrator`, `order` and `substeps` are as in `solver`. `hessian` is "gauss-newton" or "exact".
        """
        from ocp.solving.qp_view import Transcription

        settings = self._builder.settings(
            {"integrator": integrator, "order": order, "substeps": substeps, "hessian": hessian}
        )
        return Transcription(settings.lower(self._builder.model()), settings, x0, params, guess, u_prev)

    def _statement(self) -> Model:
        return self._builder.model()

    def _settings(self, options: Mapping[str, object], also: Iterable[str]) -> Settings:
        return self._builder.settings(options, also)

    def __repr__(self) -> str:
        return f"<Problem {self._builder.summary()}>"


def builder_of(problem: Problem) -> ModelBuilder:
    """What a problem states, for the package's other modules. A function, so that users do not see it on `Problem`."""
    return problem._builder  # noqa: SLF001


def _source_line() -> str:
    """Where the user's code called into this module."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals is globals():
        frame = frame.f_back
    return "an unknown line" if frame is None else f"{os.path.basename(frame.f_code.co_filename)}:{frame.f_lineno}"
