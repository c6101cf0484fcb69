"""The numbers of a call as the bytes that engines take.

Bytes cannot change, so they are also the copy that a controller and its solutions keep. Plain numbers, lists of them
and float64 arrays are taken as they are if their shape fits, and the engine checks their values. All else, and whatever
the engine refuses, goes through the readers, which convert it or say what is wrong.
"""

import struct
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ocp.arguments.inputs import UNSET, Parameters, Values, stages_of
from ocp.forecasts import Forecast
from solvers.blocks import MISSING, end, head, pack, unpack
from solvers.types import Mask
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.model import Variable

Blocks: TypeAlias = list[bytes]
"""One for each parameter, and then the end. Such a list is never changed."""
Forecasts = dict[int, Forecast]
"""By the number of the parameter. Such a dict is never changed."""
_Heads = dict[tuple[int, ...], bytes]
"""Of one variable's block, by the shape of its value."""

# Looked up once, since a step takes only microseconds.
ARRAY, FLOAT = np.ndarray, np.dtype(np.float64)
_NUMBERS = frozenset({float, int, np.float64})
_pack_number = struct.Struct("d").pack
ZERO = _pack_number(0.0)


class Clock(Protocol):
    """When the stages of a call are. Few calls need to ask."""

    @property
    def time(self) -> float: ...

    @property
    def sampling_time(self) -> float | None: ...


class Instant(NamedTuple):
    """The clock of a single solve."""

    time: float = 0.0
    sampling_time: float | None = None


def vector_bytes(value: Any, size: int) -> bytes | None:
    """Of a float64 array or a list of `size` plain numbers. None for anything else."""
    kind = type(value)
    if kind is ARRAY:
        return value.tobytes() if value.dtype is FLOAT and value.shape == (size,) else None
    if (kind is list or kind is tuple) and len(value) == size and _NUMBERS.issuperset(map(type, value)):
        return b"".join(map(_pack_number, map(float, value)))
    return None


def picker(places: Sequence[int]) -> Callable[[bytes], bytes]:
    """Takes these entries from the bytes of a vector."""
    entries = [slice(FLOAT.itemsize * i, FLOAT.itemsize * (i + 1)) for i in places]
    pick = itemgetter(*entries, slice(0), slice(0))  # of fewer than two, it would give no tuple
    return lambda vector: b"".join(pick(vector))


def _heads(column: int, variable: Variable, counts: tuple[int, ...]) -> _Heads:
    """As in `as_stagewise`, a row or a column is a vector before it is anything else."""
    size, counts = variable.size, counts[-1:] if variable.row_maps else counts
    if (shape := variable.shape) is not None:
        return {shape: head(column, size, 1)} | {(count, *shape): head(column, size, count) for count in counts}
    rows: dict[tuple[int, ...], int] = {(count, size): count for count in counts}
    rows |= {(count,): count for count in counts if size == 1}
    rows |= {(size,): 1, (1, size): 1, (size, 1): 1}
    return {shape: head(column, size, count) for shape, count in rows.items()}


def _plain_block(value: Any, size: int, heads: _Heads) -> bytes | None:
    """None for a value that needs a reader."""
    if type(value) is ARRAY:
        shape = value.shape
        return heads[shape] + value.tobytes() if value.dtype is FLOAT and shape in heads else None
    row = _pack_number(float(value)) * size if type(value) in _NUMBERS else vector_bytes(value, size)
    return None if row is None or (size,) not in heads else heads[size,] + row


class ParameterPacking:
    """Turns `params` into blocks, and blocks into one array for each parameter."""

    def __init__(self, lowered: Lowered, parameters: Parameters) -> None:
        model = lowered.model
        self._model, self._parameters = model, parameters
        self._columns, counts = (
            [columns.start for columns in lowered.layout.parameters],
            (model.horizon, model.horizon + 1),
        )
        self._fields = {
            p.name: (i, p.size, _heads(self._columns[i], p, counts)) for i, p in enumerate(model.parameters)
        }
        self._is_timed = lowered.layout.time is not None
        self.declared = self.pack(parameters.declared)

    def pack(self, values: Values, time: float = 0.0) -> Blocks:
        pairs = zip(self._columns, values, strict=True)
        return [*(MISSING if value is UNSET else pack(column, value) for column, value in pairs), end(time)]

    def unpack(self, blocks: Blocks) -> Values:
        return _unpacked(blocks, self._model.horizon)

    def follow(self, blocks: Blocks, forecasts: Forecasts, params: Any, clock: Clock) -> tuple[Blocks, Forecasts]:
        """As `Parameters.overlay`, but NaN and missing values may pass. Forecasts move on until `params` ends them."""
        blocks = [*blocks]
        if params is not None:
            if type(params) is not dict:
                params = self._parameters.as_mapping(params)
            for key in params:
                name = key if key in self._fields else self._parameters.name_of(key)
                value, (i, size, heads) = params[key], self._fields[name]
                if forecasts and i in forecasts:
                    forecasts = forecasts.copy()
                    del forecasts[i]
                if (block := _plain_block(value, size, heads)) is not None:
                    blocks[i] = block
                elif isinstance(found := self._parameters.read(name, value, clock.time, clock.sampling_time), Forecast):
                    forecasts = {**forecasts, i: found}
                else:
                    blocks[i] = pack(self._columns[i], found)
        if forecasts:
            stages = stages_of(self._model, clock.time, clock.sampling_time)
            for i, forecast in forecasts.items():
                blocks[i] = pack(self._columns[i], forecast.at(stages.start, stages.grid))
        if self._is_timed:
            blocks[-1] = end(clock.time)
        return blocks, forecasts


class GuessPacking:
    """Turns a guess of states and controls into blocks."""

    def __init__(self, lowered: Lowered) -> None:
        model, declared = lowered.model, lowered.declared_guess[: lowered.nx]
        self._declared = [pack(j, declared[j : j + 1]) for j in np.flatnonzero(~np.isnan(declared)).tolist()]
        self._end, self._is_plain = end(0.0), lowered.first is lowered and not lowered.ramps
        self._fields = {
            variable.name: (variable.size, _heads(lowered.named[variable.name][0], variable, counts))
            for variables, counts in (
                (model.states, (model.horizon + 1,)),
                (model.controls, (model.horizon, model.horizon + 1)),
            )
            for variable in variables
        }

    def pack(self, guess: Any) -> bytes | None:
        """None for a guess that needs a reader."""
        if type(guess) is not dict or not self._is_plain:
            return None
        blocks = [*self._declared]
        for name in guess:
            if name not in self._fields or (block := _plain_block(guess[name], *self._fields[name])) is None:
                return None
            blocks.append(block)
        blocks.append(self._end)
        return b"".join(blocks)


def unpacked_data(blocks: Blocks, horizon: int, fixed: Mask, time: float) -> Data:
    return Data(_unpacked(blocks, horizon), fixed, time)


def _unpacked(blocks: Blocks, horizon: int) -> Values:
    return tuple([UNSET if block is MISSING else unpack(block, horizon + 1) for block in blocks[:-1]])
