"""The numbers of a call as the bytes that engines take.

Bytes cannot change, so they are also the copy that a controller and its solutions keep. Floats and float64 arrays of a
fitting shape are taken as they are, and the engine looks for NaN. All else is first read by `Parameters`.
"""

import struct
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ocp.arguments.inputs import UNSET, Parameters, Values, stages_of
from ocp.forecasts import Forecast
from solvers.blocks import end, head, pack, unpack
from solvers.types import Mask
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered

Blocks: TypeAlias = list[bytes]
"""One for each parameter, empty if it has no value, and then the end. Such a list is never changed."""
Forecasts = dict[int, Forecast]
"""By the number of the parameter. Such a dict is never changed."""

# Looked up once, since a step takes only microseconds.
ARRAY, FLOAT = np.ndarray, np.dtype(np.float64)
_NUMBERS = frozenset({float, int, np.float64})
_pack_number = struct.Struct("d").pack


def vector_bytes(value: Any, size: int) -> bytes | None:
    """Of a float64 array or a list of `size` plain numbers, which may be NaN. None for anything else."""
    kind = type(value)
    if kind is ARRAY:
        return value.tobytes() if value.dtype is FLOAT and value.shape == (size,) else None
    if (kind is list or kind is tuple) and len(value) == size and _NUMBERS.issuperset(map(type, value)):
        return b"".join(map(_pack_number, map(float, value)))
    return None


class _Field(NamedTuple):
    number: int
    size: int
    heads: dict[tuple[int, ...], bytes]  # by the shape of the value
    constant: bytes  # the head of one row


class Packing:
    """Turns `params` into blocks, and blocks into one array for each parameter."""

    def __init__(self, lowered: Lowered, parameters: Parameters) -> None:
        self._model, self._parameters = lowered.model, parameters
        self._columns = [columns.start for columns in lowered.layout.parameters]
        self._fields = {p.name: self._field(i, p.size) for i, p in enumerate(self._model.parameters)}
        self.is_timed = lowered.layout.time is not None
        self.declared = self.pack(parameters.declared)

    def pack(self, values: Values, time: float = 0.0) -> Blocks:
        pairs = zip(self._columns, values, strict=True)
        return [*(pack(column, value) if value.size else b"" for column, value in pairs), end(time)]

    def unpack(self, blocks: Blocks) -> Values:
        return _unpacked(blocks, self._model.horizon)

    def follow(
        self, blocks: Blocks, forecasts: Forecasts, params: Any, start: float, sampling_time: float | None
    ) -> tuple[Blocks, Forecasts]:
        """As `Parameters.overlay`, but NaN may pass. Earlier forecasts move on, until `params` replaces them."""
        blocks = blocks.copy()
        if params is not None:
            for name, value in (params if type(params) is dict else self._parameters.as_mapping(params)).items():
                if type(name) is not str or name not in self._fields:
                    name = self._parameters.name_of(name)
                i, size, heads, constant = self._fields[name]
                if forecasts and i in forecasts:
                    forecasts = {j: forecast for j, forecast in forecasts.items() if j != i}
                if type(value) is ARRAY and value.dtype is FLOAT and (first := heads.get(value.shape)):
                    blocks[i] = first + value.tobytes()
                elif type(value) in _NUMBERS:
                    blocks[i] = constant + _pack_number(float(value)) * size
                elif row := vector_bytes(value, size):
                    blocks[i] = constant + row
                elif isinstance(found := self._parameters.read(name, value, start, sampling_time), Forecast):
                    forecasts = forecasts | {i: found}
                else:
                    blocks[i] = pack(self._columns[i], found)
        if forecasts:
            grid = stages_of(self._model, start, sampling_time).grid
            for i, forecast in forecasts.items():
                blocks[i] = pack(self._columns[i], forecast.at(start, grid))
        if b"" in blocks:
            self._parameters.check_complete(self.unpack(blocks))
        if self.is_timed:
            blocks[-1] = end(start)
        return blocks, forecasts

    def _field(self, number: int, size: int) -> _Field:
        """As in `as_stagewise`, a row or a column is a vector before it is anything else."""
        counts = self._model.horizon, self._model.horizon + 1
        rows: dict[tuple[int, ...], int] = {(count, size): count for count in counts}
        rows |= {(count,): count for count in counts if size == 1}
        rows |= {(size,): 1, (1, size): 1, (size, 1): 1}
        heads = {shape: head(self._columns[number], size, count) for shape, count in rows.items()}
        return _Field(number, size, heads, heads[size,])


def _unpacked(blocks: Blocks, horizon: int) -> Values:
    return tuple([unpack(block, horizon + 1) if block else UNSET for block in blocks[:-1]])


def unpacked_data(blocks: Blocks, horizon: int, fixed: Mask, time: float) -> Data:
    return Data(_unpacked(blocks, horizon), fixed, time)
