"""Solving a problem once, or many times with different data."""

import threading
from typing import Any

from ocp.guesses import Guess, initial_iterate, seeded
from ocp.inputs import Parameters, Params, initial_state
from ocp.instance import Instance
from ocp.log import IterationLog
from ocp.settings import Settings
from ocp.solution import Solution
from transcription.data import Data
from transcription.lowering import lower
from transcription.model import Model


class Solver:
    """Made by `Problem.solver`. Threads may share one; their solves then take turns."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self._settings = settings
        self._lowered = lower(model, settings.tableau, settings.substeps)
        self._parameters = Parameters(model)
        self._instance = Instance(self._lowered, settings)
        self._lock = threading.Lock()

    def solve(self, x0: Any = None, params: Params = None, guess: Guess = None, u_prev: Any = None) -> Solution:
        """Solve to convergence. The result depends on the arguments alone; check its `success`.

        Args:
            x0: A vector, or a dict by name that may leave states free. None leaves all of them free.
            params: Values by name, each for all stages or with N or N + 1 rows. Others have their declared values.
            guess: A `Solution`, or a dict of constants or trajectories by name. States not guessed are simulated.
            u_prev: The input before stage 0, for `delta`: a vector or a dict by name. The default is zero.
        """
        lowered = self._lowered
        state, fixed = initial_state(lowered, x0, u_prev)
        data = Data(self._parameters.overlay(self._parameters.declared, params), fixed, 0.0)
        start = seeded(lowered, initial_iterate(lowered, guess), state, data)
        log = IterationLog() if self._settings.verbose else None
        engine = self._instance.engine
        with self._lock:
            self._instance.load(data)
            engine.x0[:] = state
            result = engine.solve(start, log)
        solution = Solution(lowered, self._settings, data, result)
        if log is not None:
            log.finish(result, solution.message)
        return solution

    def __repr__(self) -> str:
        model, settings = self._lowered.model, self._settings
        return (
            f"<Solver {settings.method}, N={model.horizon}, nx={model.nx}, nu={model.nu}, "
            f"integrator={settings.integrator!r}, hessian={settings.hessian!r}, tol={settings.tol:g}>"
        )
