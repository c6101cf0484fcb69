"""The QP that a problem becomes at one iterate, for users to look at or to solve themselves."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ocp.arguments.inputs import Parameters, Params, initial_state
from ocp.chain_solutions import solution_of
from ocp.settings import Settings
from ocp.solution import Solution
from ocp.solving.guesses import Guess, initial_iterate, seeded
from ocp.types import Named
from solvers.kkt.structure import stagewise_kkt
from solvers.nlp.optimality import Linearisation
from solvers.nlp.problem import Point
from solvers.nlp.sqp.subproblem import step_qp
from solvers.qp.condensing import Condensed
from solvers.qp.method import QPPoint
from solvers.qp.problem import QP, as_vector
from solvers.stagewise import Result
from solvers.status import Status
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.shooting.guess import complete_guess
from transcription.shooting.program import Shooting
from transcription.shooting.stage_functions import Horizon

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ocp.results.plots import Destination


class Transcription:
    """Made by `Problem.transcribe`. `qp` is the sparse multiple-shooting QP in the step from the iterate.

    Its variables are the steps in x_0, u_0, ..., x_N, and then in two slacks for each soft row. States and
    inputs that the lowering adds, such as previous inputs, follow the problem's own in each x_k and u_k.
    """

    qp: QP
    """The sparse QP, for `solvers.solve_qp`. Its constant is the cost at the iterate."""

    def __init__(
        self, lowered: Lowered, settings: Settings, x0: Named | None, params: Params, guess: Guess, u_prev: Named | None
    ) -> None:
        model, parameters = lowered.model, Parameters(lowered.model)
        state, fixed = initial_state(lowered, x0, u_prev)
        self._lowered, self._settings = lowered, settings
        self._data = Data(parameters.overlay(parameters.declared, params), fixed, 0.0)
        shooting = self._shooting = Shooting(
            Horizon(lowered.stages, model.horizon), lowered.layout.table(self._data), fixed
        )
        start = seeded(lowered, initial_iterate(lowered, guess), state, self._data)
        point = shooting.point(complete_guess(shooting, state, start))
        self._at = Linearisation.at(shooting.nlp(state), point)
        if not self._at.is_finite:
            raise ValueError(self._solution(self._at, Status.NUMERICAL_ERROR).message)
        exact = settings.hessian == "exact"
        hessian = shooting.hessian(point.x, point.y) if exact else shooting.gauss_newton(point.x, point.y)
        self.qp = step_qp(self._at, hessian).replace(constant=self._at.cost)

    @cached_property
    def condensed(self) -> Condensed:
        """`condensed.qp` is in the free inputs alone; `condensed.expand(result)` recovers states and multipliers."""
        return Condensed(self.qp)

    @cached_property
    def kkt(self) -> sp.csc_array:
        """[[P, A'], [A, 0]] in stage-wise order, in which it is banded."""
        return stagewise_kkt(self.qp)[0]

    def step(self, result: QPPoint) -> Solution:
        """The iterate after the full step that solves `qp` or `condensed.qp`. It serves as a `guess`."""
        if not isinstance(result, QPPoint) or not getattr(result, "success", True):
            raise ValueError(f"step() needs a solution of this transcription's QP, got {result!r:.120}.")
        if result.x.size != self.qp.n and result.x.size == self.condensed.qp.n:
            result = self.condensed.expand(result)
        x = self._at.point.x + as_vector(result.x, "The result's x", self.qp.n)
        return self._solution(Linearisation.at(self._at.nlp, Point(x, result.y, result.z)), Status.STEPPED)

    def plot(self, path: Destination = None, *, show: bool | None = None) -> Figure:
        """Draw the sparsity of the KKT matrix: all of it, and its first stages.

        With `path` the figure is saved there, and not shown unless `show=True`. `show=False` opens no window.
        """
        from ocp.results.plots import plot_sparsity

        matrix, stage = stagewise_kkt(self.qp)
        return plot_sparsity(matrix, np.flatnonzero(np.diff(stage)) + 1, path, show)

    def __repr__(self) -> str:
        return f"<Transcription to {self.qp!r}>"

    def _solution(self, at: Linearisation, status: Status) -> Solution:
        iterate = self._shooting.iterate(at.point)
        result = Result(status, iterate, self._shooting.cost(iterate.z), at.residuals, 1, 0, 0.0, 0.0, 0.0)
        return solution_of(self._lowered, self._settings, self._data, result)
