"""Model predictive control: one solve, or one real-time iteration, at each sampling instant."""

import threading
import warnings
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.arrays import as_vector
from ocp.errors import SolveError, SolveWarning
from ocp.inputs import Guess, Parameters, Params, Values, initial_iterate, whole_state
from ocp.instance import Instance
from ocp.log import IterationLog
from ocp.settings import Settings
from ocp.solution import Solution
from solvers.arguments import as_choice, as_switch
from solvers.stagewise import Array
from solvers.status import Status
from transcription.data import Data
from transcription.integrators import interval_function
from transcription.lowering import lower
from transcription.model import Model
from transcription.readback import variable_bounds

_FLOAT = np.dtype(np.float64)
_SOLVED, _STEPPED = Status.SOLVED, Status.STEPPED  # looking up an enum member is slow


class Controller:
    """Made by `Problem.controller`: `u = mpc(x)`. Threads may share one; their calls then take turns."""

    _values: Values  # of the parameters, as remembered
    _ready: bool  # whether the engine's data will do for the next step
    _start: float  # the time is _start + _steps * _dt, which gathers no rounding error
    _steps: int
    _last: tuple[Status, Values, float] | None  # status, parameters and time of the last step
    _solution: Solution | None

    def __init__(self, model: Model, settings: Settings, rti: bool, on_failure: str, guess: Guess) -> None:
        self._rti = as_switch(rti, "rti")
        if self._rti and settings.method != "sqp":
            raise ValueError(f"rti=True takes SQP steps. With method={settings.method!r}, limit max_iter instead.")
        self._raises = as_choice(on_failure, "on_failure", ["warn", "raise"]) == "raise"
        self._settings = settings
        self._lowered = lower(model, settings.tableau, settings.substeps)
        self._guess = initial_iterate(self._lowered, guess)
        self._parameters = Parameters(model)
        self._instance = Instance(self._lowered, settings)
        self._engine = self._instance.engine
        self._log = IterationLog() if settings.verbose else None
        self._lock = threading.RLock()
        self._dt, self._nx, self._nu, self._labels = float(model.intervals[0]), model.nx, model.nu, model.labels
        self._shape = (model.nx,)
        self._fixed = np.ones(model.nx, dtype=bool)
        self.reset()

    def __call__(self, x: Any, params: Params = None) -> Array:
        """The input to apply at the measured state `x`, a vector or a dict by name.

        `params` gives new values by name, which are remembered. A call that is refused changes nothing.
        """
        with self._lock:
            engine = self._engine
            plain = type(x) is np.ndarray and x.dtype is _FLOAT and x.shape == self._shape
            if plain and params is None and self._ready:
                engine.x0[...] = x  # the engine refuses it if it is not finite
            else:
                state = self._state_vector(x)
                self._load(params)
                engine.x0[...] = state
            try:
                status = engine.step(self._rti, self._log)
            except KeyboardInterrupt:
                self._last = self._solution = None  # the engine no longer holds the last step's result
                raise
            self._last = status, self._values, self._start + self._steps * self._dt
            self._solution = None
            self._steps += 1
            if (status is not _SOLVED and status is not _STEPPED) or self._log is not None:
                self._report()
            return engine.control.copy()

    feedback = __call__

    def prepare(self, params: Params = None) -> None:
        """Do the part of the next step that needs no measurement, so that `feedback(x)` answers sooner."""
        with self._lock:
            if params is not None or not self._ready:
                self._load(params)
            self._engine.prepare()

    def reset(self) -> None:
        """Become a new controller: forget the plan and the parameters given since, and set the time to 0."""
        with self._lock:
            self._engine.reset(self._guess)
            self._values = self._parameters.declared
            self._ready = False
            self._start, self._steps = 0.0, 0
            self._last = self._solution = None

    @property
    def time(self) -> float:
        """What `problem.t` is at stage 0 of the next call. Each call adds the first interval's length. Can be set."""
        with self._lock:
            return self._start + self._steps * self._dt

    @time.setter
    def time(self, value: float) -> None:
        start = float(as_vector(value, 1, "time")[0])
        with self._lock:
            self._start, self._steps = start, 0

    @property
    def status(self) -> Status | None:
        """How the last call ended; None before the first."""
        last = self._last
        return None if last is None else last[0]

    @property
    def solution(self) -> Solution | None:
        """The plan of the last call; None before the first."""
        with self._lock:
            if self._solution is None and self._last is not None:
                _, values, time = self._last
                data = Data(values, self._fixed, time)
                self._solution = Solution(self._lowered, self._settings, data, self._engine.result())
            return self._solution

    def __repr__(self) -> str:
        mode = "real-time iteration" if self._rti else "converged"
        last = "not yet called" if self.status is None else f"last step {self.status}"
        sizes = f"N={self._lowered.model.horizon}, nx={self._nx}, nu={self._nu}, dt={self._dt:g}"
        return f"<Controller {mode}, {sizes}, time {self.time:g}, {last}>"

    def _load(self, params: Params) -> None:
        values = self._parameters.overlay(self._values, params)
        self._ready = False
        self._instance.load(Data(values, self._fixed, self._start + self._steps * self._dt))
        self._values = values
        self._ready = self._lowered.layout.time is None

    def _report(self) -> None:
        solution = self.solution
        assert solution is not None
        if self._log is not None:
            self._log.finish(solution._result, solution.message)
        if solution.success:
            return
        failure = f"The controller's solve failed ({solution.status})"
        if self._raises:
            raise SolveError(f"{failure}. {solution.message}")
        fallback = "it returns the next input of its last good plan, if it has one, within the input bounds"
        warnings.warn(f"{failure}; {fallback}. {solution.message}", SolveWarning, stacklevel=3)

    def _state_vector(self, x: Any) -> Array:
        return whole_state(self._lowered.model, x)

    @cached_property
    def _interval(self) -> ca.Function:
        return interval_function(self._lowered.stages)

    def _predict(self, x: Array, u: Array, t: float, params: Params = None) -> Array:
        """The model's state one interval after time t."""
        data = Data(self._parameters.overlay(self._values, params), self._fixed, t)
        following, _ = self._interval(x, u, self._lowered.layout.table(data)[0])
        return np.array(following.nonzeros(), dtype=np.float64)

    def _bounds(self) -> tuple[Array, Array]:
        """Those that the last call put on its input and on the state that follows; before any call, the next."""
        time = self.time if self._last is None else self._last[2]
        data = Data(self._parameters.overlay(self._values, None), self._fixed, time)
        lower, upper = (np.append(b[1, : self._nx], b[0, self._nx :]) for b in variable_bounds(self._lowered, data))
        return lower, upper
