"""A lowered model bound to an engine of its own."""

import functools
import math
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ocp.arguments.inputs import UNSET, Parameters, Params
from ocp.arguments.packing import Blocks, Clock, Instant, ParameterPacking
from ocp.call_site import warn_at_call
from ocp.chain_solutions import solution_class
from ocp.errors import AccuracyWarning, SolveError, SolveWarning
from ocp.results.accuracy import MISLEADING_ERROR, MISLEADING_VIOLATION, explain_inaccuracy, measure_errors
from ocp.results.diagnosis import explain_refusal
from ocp.settings import Settings
from ocp.solution import Solution, record_of
from ocp.solving.log import IterationLog
from solvers.blocks import RefusalError
from solvers.native.binding import NativeEngine
from solvers.native.toolchain.build import BuildError
from solvers.stagewise import Engine
from solvers.status import Status
from solvers.types import Mask
from transcription.codegen.c_operations import NotCompilableError
from transcription.codegen.native import native_engine
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered

if TYPE_CHECKING:
    from solvers.nlp.problem import Method

ESTIMATED_SHARE = 0.4  # of the true error: two half steps of a first-order method still have half of it


class Runtime:
    """What a `Solver`, a `Controller` or an `Estimator` runs on. Whoever uses `engine` or `load` holds `lock`."""

    def __init__(self, lowered: Lowered, settings: Settings) -> None:
        self.lowered, self.settings = lowered, settings
        self.parameters = Parameters(lowered.model)
        self.packing = ParameterPacking(lowered, self.parameters)
        self.engine = _build_engine(lowered, settings)
        self.lock = threading.RLock()
        self._solution_class = solution_class(lowered)
        self._watched = lowered.layout.watched
        self._template_key: object = None
        self._template_fixed: Mask | None = None

    @property
    def is_native(self) -> bool:
        return isinstance(self.engine, NativeEngine)

    def for_batch(self) -> "Runtime":
        """A new runtime for one thread of a batch, with an engine of its own on the same library."""
        return type(self)(self.lowered, self.settings)

    def load(self, data: Data) -> None:
        """Bring the engine's stage data up to date."""
        self.load_blocks(self.packing.pack(data.values, data.time), data.fixed, None, Instant(data.time))

    def load_blocks(self, blocks: Blocks, fixed: Mask, params: Params, clock: Clock) -> None:
        """The last two are what gave the blocks, for the message of a refusal."""
        self.fit_template(blocks, fixed)
        try:
            self.engine.load(b"".join(blocks))
        except RefusalError as error:
            raise self.explained(error, blocks, fixed, params, clock) from None

    def fit_template(self, blocks: Blocks, fixed: Mask) -> None:
        """Give the engine a template for these blocks, unless it has one."""
        if fixed is self._template_fixed and not self._watched:
            return
        key = fixed.tobytes(), [len(blocks[i]) for i in self._watched]
        if key != self._template_key:
            self._template_key = self._template_fixed = None
            self.engine.set_template(self.lowered.layout.template(self.packing.unpack(blocks), fixed))
        self._template_key, self._template_fixed = key, fixed

    def explained(self, error: RefusalError, blocks: Blocks, fixed: Mask, params: Params, clock: Clock) -> ValueError:
        """Why the engine has refused the blocks that `params` gave, in the user's names."""
        values = self.packing.unpack(blocks)
        try:
            if any(value is UNSET or np.isnan(value).any() for value in values):
                self.parameters.overlay(values, params, clock.time, clock.sampling_time)
        except ValueError as reason:
            return reason
        return ValueError(explain_refusal(self.lowered, Data(values, fixed, clock.time)) or str(error))

    def new_log(self) -> IterationLog | None:
        return IterationLog() if self.settings.verbose else None

    def conclude(self, status: Status, data: Callable[[], Data], log: IterationLog | None = None) -> Solution:
        """The solution of the engine's last solve, whose message ends the log."""
        solution = self._solution_class(self.lowered, self.settings, status, data, self.engine.snapshot())
        if log is not None:
            log.finish(record_of(solution).result, solution.message)
        return solution

    def suspicion(self) -> float:
        """Above 1 if the discretisation may mislead in the engine's last solve. The Python one cannot tell."""
        if self.lowered.stages.interval is None:
            return 0.0
        if not isinstance(self.engine, NativeEngine):
            return math.inf
        error, violation = self.engine.estimate_errors()
        ratio = max(error / MISLEADING_ERROR, violation / MISLEADING_VIOLATION) / ESTIMATED_SHARE
        return math.inf if math.isnan(ratio) else ratio


def warn_if_misleading(solution: Solution) -> bool:
    lowered, settings, data, result = record_of(solution)
    if message := explain_inaccuracy(measure_errors(lowered, settings, data, result.iterate), settings):
        warn_at_call(message, AccuracyWarning)
    return bool(message)


def report_failure(who: str, solution: Solution, raises: bool, fallback: str) -> None:
    """Do what `on_failure` asks for. `fallback` says what the failed call returns."""
    failure = f"The {who}'s solve failed ({solution.status})"
    if raises:
        raise SolveError(f"{failure}. {solution.message}")
    warn_at_call(f"{failure}; it returns {fallback}. {solution.message}", SolveWarning)


def _build_engine(lowered: Lowered, settings: Settings) -> Engine:
    if settings.engine != "python" and settings.needs_python is None:
        try:
            return native_engine(lowered.stages, lowered.horizon, settings.options, lowered.grid)
        except (BuildError, NotCompilableError) as error:
            if settings.engine == "native":
                raise
            _warn_once(
                f'The much slower Python engine runs instead of the native one; engine="python" silences this. {error}'
            )
    return _python_engine(lowered, settings)


@functools.cache
def _warn_once(message: str) -> None:
    warn_at_call(message, RuntimeWarning)


def _python_engine(lowered: Lowered, settings: Settings) -> Engine:
    # Imported here, because SciPy takes longer to load than the native engine does.
    from solvers.nlp.methods import make_method
    from transcription.shooting.python_engine import PythonEngine
    from transcription.shooting.stage_functions import Horizon

    horizon = Horizon(lowered.stages, lowered.horizon)
    if settings.method.startswith("casadi:"):
        from transcription.casadi_bridge.casadi_method import CasadiMethod

        plugin = settings.method.removeprefix("casadi:")
        method: Method = CasadiMethod(plugin, horizon, settings.options, settings.method_options)
    else:
        inner = settings.qp, settings.form, settings.qp_options
        method = make_method(settings.method, settings.options, settings.method_options, *inner)
    return PythonEngine(horizon, method, lowered.grid, settings.fallback)
