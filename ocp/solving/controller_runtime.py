"""The receding horizon: what a controller carries from one sampling instant to the next, and its step."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocp.arguments.inputs import Params, Values, previous_input, whole_state
from ocp.arguments.packing import ARRAY, FLOAT, Blocks, Forecasts, picker, unpacked_data, vector_bytes
from ocp.settings import Settings
from ocp.solution import Solution, record_of
from ocp.solving.guesses import seeded
from ocp.solving.runtime import Runtime, report_failure, warn_if_misleading
from ocp.types import Named
from solvers.blocks import RefusalError
from solvers.native.binding import NativeEngine
from solvers.native.loop import CompiledPlant, Record, run_loop
from solvers.stagewise import Iterate, Source
from solvers.status import Status
from solvers.types import Array
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.lowering.statement import first_bounds

if TYPE_CHECKING:
    from transcription.codegen.export_problem import Setup

# Looked up once, since a step takes only microseconds.
_SOLVED, _STEPPED = Status.SOLVED, Status.STEPPED

RENEWED_SUSPICION = 1.5  # times that of a plan which proved sound; a closer look takes as long as many steps

_FALLBACKS = {
    Source.PLAN: (
        'the input that its last good plan has for this time (fallback="best" would follow the measurement instead, '
        "and `soft=` lets a constraint give way)"
    ),
    Source.ITERATE: "the input of its best iterate, within the limits on inputs",
    Source.ITERATE_LATE: (
        'the input of its best iterate, as its last good plan has run out (fallback="best" does so from the first '
        "failure on, and `soft=` lets a constraint give way)"
    ),
    Source.PLAN_END: (
        "the last input of its last good plan. That plan has run out, and with no finite iterate neither "
        'fallback="best" nor `soft=` can help'
    ),
}


class ControllerOptions(NamedTuple):
    rti: bool
    raises: bool  # whether a failed step raises
    guess: Iterate | None
    in_batch: bool = False  # then the results tell of failures, and nothing warns


class _LastStep(NamedTuple):
    status: Status
    values: Values
    time: float


class Checkpoint(NamedTuple):
    """All of a controller's past that can leave the process: the engine's memory cannot."""

    params: dict[str, Array]
    """Those that differ from the declared ones. The mark of a missing value is its identity, which a pickle loses."""
    start: float
    steps: int
    sampling_time: float
    last: _LastStep | None
    solution: Solution | None
    previous: Array | None
    x0: Array
    forecasts: Forecasts


class ControllerRuntime(Runtime):
    _blocks: Blocks  # the parameters, as remembered
    _forecasts: Forecasts  # those of them that follow a time index
    sampling_time: float  # with a free duration, the first interval of the last good plan
    _start: float  # the time is _start + _steps * sampling_time, which gathers no rounding error
    _steps: int
    _ready: bool  # whether the engine's data will do for the next step
    _last: tuple[Status, Blocks, float, int, float] | None  # status, and _blocks, _start, _steps, sampling_time before
    _solution: Solution | None
    _previous: bytes | None  # the next x0 after the model's states; None before the first step
    _reports: bool  # also after a success: for the log, and for the first one's accuracy
    _cleared_suspicion: float  # up to which a closer look at the accuracy has found nothing; infinite after a warning

    def __init__(self, lowered: Lowered, settings: Settings, options: ControllerOptions) -> None:
        super().__init__(lowered, settings)
        model, engine = lowered.model, self.engine
        self.options, self._rti, self._log = options, options.rti, self.new_log()
        self._shape, self._u = (model.nx,), engine.control[: model.nu]
        # From (x0, control) of a step to the next x0 after the model's states. The free states stay as they are.
        self._remembered = picker([*lowered.memory, *range(model.nx + len(lowered.memory), lowered.nx)])
        self._fixed = np.arange(lowered.nx) < model.nx + len(lowered.memory)
        self._unpacked = self.packing.declared, self.parameters.declared
        self._augmented = bool(lowered.nx > model.nx or model.algebraics)  # the stage form has more than (x, u)
        self._is_timed = lowered.layout.time is not None
        self._known_bounds: tuple[object, tuple[Array, Array]] | None = None
        self.fit_template(self.packing.declared, self._fixed)
        self.reset()

    def for_batch(self) -> "ControllerRuntime":
        return ControllerRuntime(self.lowered, self.settings, self.options._replace(in_batch=True))

    def step(self, x: Any, params: Params, u_prev: Named | None) -> Array:
        """See `Controller.__call__`."""
        with self.lock:
            if type(x) is ARRAY and x.dtype is FLOAT and x.shape == self._shape:
                x0 = x.tobytes()  # the engine refuses it if it is not finite
            else:
                x0 = vector_bytes(x, *self._shape) or whole_state(self.lowered.model, x).tobytes()
            applied = None if u_prev is None else previous_input(self.lowered.model, u_prev)
            blocks, forecasts, data = self._blocks, self._forecasts, None
            if params is not None or not self._ready:
                blocks, forecasts = self.packing.follow(blocks, forecasts, params, self)
                data, self._ready = b"".join(blocks), False  # until the engine has accepted them
                if self._watched:
                    self.fit_template(blocks, self._fixed)
            if self._augmented:
                if self._previous is None:
                    x0 = self._first_x0(x, applied, blocks, params)
                else:
                    x0 += self._previous if applied is None else self._with_input(self._previous, applied)
            try:
                status = self.engine.step(self._rti, self._log, x0, data)
            except RefusalError as error:
                raise self._explained(error, x, blocks, params) from None
            except KeyboardInterrupt:
                self._blocks, self._forecasts = blocks, forecasts
                self._last = self._solution = None  # the engine no longer holds the last step's result
                raise
            self._blocks, self._forecasts, self._ready = blocks, forecasts, not (forecasts or self._is_timed)
            self._last = status, blocks, self._start, self._steps, self.sampling_time
            self._solution = None
            self._steps += 1
            if self._augmented:
                self._remember(status, x0)
            if (status is not _STEPPED and status is not _SOLVED) or self._reports:
                self._report()
            return self._u.copy()

    def prepare(self, params: Params) -> None:
        with self.lock:
            if params is None and self._ready:
                self.engine.prepare()
                return
            blocks, forecasts = self.packing.follow(self._blocks, self._forecasts, params, self)
            self._ready = False
            self.fit_template(blocks, self._fixed)
            try:
                self.engine.prepare(b"".join(blocks))
            except RefusalError as error:
                raise self.explained(error, blocks, self._fixed, params, self) from None
            self._blocks, self._forecasts, self._ready = blocks, forecasts, True

    def reset(self) -> None:
        with self.lock:
            self.engine.reset(self.options.guess)
            self._blocks, self._forecasts, self._ready = self.packing.declared, {}, False
            self._start, self._steps, self.sampling_time = 0.0, 0, float(self.lowered.model.intervals[0])
            self._last = self._solution = self._previous = None
            self._reports, self._cleared_suspicion = True, math.inf if self.options.in_batch else 1.0

    def check_accuracy(self) -> None:
        """Warn if the discretisation misleads in the last step's plan, unless that has been said since a reset."""
        with self.lock:
            if self._cleared_suspicion == math.inf or not (self.status and self.status.success):
                return
            if (suspicion := self.suspicion()) > self._cleared_suspicion and (solution := self.solution):
                before, self._cleared_suspicion = self._cleared_suspicion, math.inf
                if not warn_if_misleading(solution):
                    self._cleared_suspicion = RENEWED_SUSPICION * suspicion if suspicion < math.inf else before

    @property
    def values(self) -> Values:
        """Of the parameters, as remembered. The same object for as long as they stay the same."""
        blocks, (known, values) = self._blocks, self._unpacked
        if blocks is not known:
            values = values if blocks[:-1] == known[:-1] else self.packing.unpack(blocks)
            self._unpacked = blocks, values
        return values

    @property
    def time(self) -> float:
        """Of the next step."""
        with self.lock:
            return self._start + self._steps * self.sampling_time

    @time.setter
    def time(self, value: float) -> None:
        with self.lock:
            self.engine.skip((value - self.time) / self.sampling_time)
            self._start, self._steps, self._ready = value, 0, False

    @property
    def status(self) -> Status | None:
        last = self._last
        return None if last is None else last[0]

    @property
    def solution(self) -> Solution | None:
        """Of the last step; built only when it is asked for."""
        with self.lock:
            if self._solution is None and self._last is not None:
                status, blocks, start, steps, sampling_time = self._last
                data = partial(
                    unpacked_data, blocks, self.lowered.model.horizon, self._fixed, start + steps * sampling_time
                )
                self._solution = self.conclude(status, data)
            return self._solution

    def bounds(self) -> tuple[Array, Array]:
        """(lower, upper) that the last step put on the state that follows and its input; before any step, the next."""
        last = self._last_step()
        time = self.time if last is None else last.time
        data = Data(self.parameters.overlay(self.values, None), self._fixed, time)
        # Evaluating them takes as long as many steps. Limits that are numbers depend only on the shapes of the data.
        varying = self._has_varying_bounds
        key = [(value.ndim, varying and value.tobytes()) for value in data.values], varying and time
        if self._known_bounds is None or self._known_bounds[0] != key:
            nx, controls = self.lowered.model.nx, self.lowered.controls
            lower, upper = (np.append(b[1, :nx], b[0, controls]) for b in first_bounds(self.lowered, data))
            self._known_bounds = key, (lower, upper)
        return self._known_bounds[1]

    @property
    def supports_native_loop(self) -> bool:
        """Whether, under constant parameters, the steps after the first need no Python.

        Only in a batch, where nothing else looks at the controller: the loop leaves its time and status behind.
        """
        needs_python = self._augmented or self.options.raises or self._log or self.lowered.layout.time is not None
        return self.options.in_batch and self.is_native and not needs_python

    def run_native_loop(self, plant: CompiledPlant, record: Record, first: int) -> Iterator[list[Status]]:
        """Fill `record` from step `first` on, without the GIL. Yields the statuses of some steps at a time."""
        assert isinstance(self.engine, NativeEngine)
        return run_loop(self.engine, self._rti, plant, record, first)

    def export_setup(self) -> "Setup":
        from transcription.codegen.export_problem import Setup  # not at the top, to keep `import ocp` quick

        with self.lock:
            return Setup(self.lowered, self.settings.options, self._rti, self.options.guess, self._next_data())

    def checkpoint(self) -> Checkpoint:
        with self.lock:
            quadruples = zip(
                self.lowered.model.parameters, self.values, self._blocks, self.packing.declared, strict=False
            )
            params = {parameter.name: value for parameter, value, block, declared in quadruples if block != declared}
            clock = self._start, self._steps, self.sampling_time
            previous = None if self._previous is None else np.frombuffer(self._previous)[: len(self.lowered.memory)]
            last, x0 = self._last_step(), self.engine.x0.copy()
            return Checkpoint(params, *clock, last, self.solution, previous, x0, self._forecasts)

    def restore(self, saved: Checkpoint) -> None:
        """For a new runtime. Its next step converges, from the last plan if that was good."""
        model, pack = self.lowered.model, self.packing.pack
        self._blocks = pack(
            tuple(saved.params.get(p.name, v) for p, v in zip(model.parameters, self.values, strict=True))
        )
        self._start, self._steps, self.sampling_time = saved.start, saved.steps, saved.sampling_time
        if (last := saved.last) is not None:
            self._last = last.status, pack(last.values), last.time, 0, saved.sampling_time
        if saved.previous is not None:
            self._previous = np.append(saved.previous, saved.x0[~self._fixed]).tobytes()
        self._solution, self._forecasts = saved.solution, saved.forecasts
        if saved.solution is not None and saved.solution.success:
            from transcription.shooting.guess import shifted

            self.engine.reset(shifted(record_of(saved.solution).result.iterate, self.lowered.grid.shift_from))
        elif saved.previous is not None:
            self.engine.reset(seeded(self.lowered, self.options.guess, saved.x0, self._next_data()))

    def _last_step(self) -> _LastStep | None:
        if self._last is None:
            return None
        status, blocks, start, steps, sampling_time = self._last
        values = self.values if blocks is self._blocks else self.packing.unpack(blocks)
        return _LastStep(status, values, start + steps * sampling_time)

    def _next_data(self) -> Data:
        return Data(self.values, self._fixed, self.time)

    def _explained(self, error: RefusalError, x: Named, blocks: Blocks, params: Params) -> ValueError:
        if self._ready:  # then it was given only the state
            return ValueError(str(error))
        try:
            whole_state(self.lowered.model, x)
        except ValueError as reason:
            return reason
        return self.explained(error, blocks, self._fixed, params, self)

    def _first_x0(self, x: Named, applied: Array | None, blocks: Blocks, params: Params) -> bytes:
        """Also completes the guess, which depends on x0 and on data that the engine accepts."""
        lowered, model = self.lowered, self.lowered.model
        before = np.zeros(model.nu) if applied is None else applied
        x0 = lowered.whole_start(whole_state(model, x), self._fixed[: model.nx], before)[0]
        self.load_blocks(blocks, self._fixed, params, self)
        data = unpacked_data(blocks, model.horizon, self._fixed, self.time)
        self.engine.reset(seeded(lowered, self.options.guess, x0, data))
        return x0.tobytes()

    def _with_input(self, previous: bytes, applied: Array) -> bytes:
        """The previous values, if another input was applied than the one returned."""
        values, nx = np.frombuffer(previous).copy(), self.lowered.nx
        for j, source in enumerate(self.lowered.memory):
            if source >= nx:
                values[j] = applied[source - nx]
        return values.tobytes()

    def _remember(self, status: Status, x0: bytes) -> None:
        """Keep the previous values for the next step and, with a free duration, its sampling time."""
        engine, duration = self.engine, self.lowered.duration
        self._previous = self._remembered(x0 + engine.control.tobytes())
        if duration is not None:
            self._start, self._steps = self._start + (self._steps - 1) * self.sampling_time, 1
            if status.success:
                self.sampling_time = float(engine.result().iterate.z[0, duration]) / self.lowered.first.horizon

    def _report(self) -> None:
        solution = self.solution
        assert solution is not None
        if self._log is not None:
            self._log.finish(record_of(solution).result, solution.message)
        if not solution.success and (self.options.raises or not self.options.in_batch):
            report_failure("controller", solution, self.options.raises, _FALLBACKS[record_of(solution).result.source])
        if solution.success and self._reports:
            self._reports = self._log is not None
            self.check_accuracy()

    @cached_property
    def _has_varying_bounds(self) -> bool:
        rows = self.lowered.stated_rows
        return not all(row.lower.is_constant() and row.upper.is_constant() for row in rows if row.is_bound)
