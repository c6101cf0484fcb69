"""Stage data as bytes, the cheapest form in which Python can copy numbers, keep them and hand them to C.

A block is a head (first column, columns, rows) and then the rows. The last row holds for all later stages, so one row
is a constant. The data of a call are blocks of the table p, joined, and then `end(time)`. A guess has the same form,
with blocks of z. In C, `mpc/call.c` reads them.
"""

import struct
from typing import NamedTuple

import numpy as np

from solvers.types import Array, Indices, Mask

_HEAD = struct.Struct("3q")
_END = struct.Struct("3qd")
MISSING = _HEAD.pack(0, 0, -1)
"""Stands for a block that has no value yet, and is refused."""
UNUSABLE_BLOCK = "The stage data must be complete and not NaN, and a guess must be finite."


class RefusalError(ValueError):
    """An engine cannot use the data or the initial state of a call, and has changed nothing."""


def check_start(x0: Array, fixed: Mask) -> None:
    if not np.isfinite(x0[fixed]).all():
        raise RefusalError(f"The initial state must be finite, but is {x0}.")


def head(column: int, size: int, rows: int) -> bytes:
    return _HEAD.pack(column, size, rows)


def end(time: float) -> bytes:
    """A head without rows, and the time of stage 0."""
    return _END.pack(0, 0, 0, time)


def pack(column: int, value: Array) -> bytes:
    """From an array of shape (size,) or (rows, size)."""
    return (
        head(column, value.shape[-1], len(value) if value.ndim == 2 else 1)
        + value.astype(np.float64, copy=False).tobytes()
    )


def unpack(block: bytes, stages: int) -> Array:
    """(size,) from one row, else (stages, size). Not to be written to."""
    _, size, rows = _HEAD.unpack_from(block)
    value = np.frombuffer(block, offset=_HEAD.size)
    if rows == 1:
        return value
    return value.reshape(rows, size) if rows == stages else _held(value.reshape(rows, size), stages)


def fill(table: Array, blocks: bytes, *, finite: bool, source: Indices | None = None) -> float:
    """Writes joined blocks to the table, and gives the time at their end. NaN is always refused."""
    start = 0
    while (place := _HEAD.unpack_from(blocks, start))[2]:
        column, size, rows = place
        value = np.frombuffer(blocks, count=rows * size, offset=start + _HEAD.size)
        if rows < 0 or (~np.isfinite(value) if finite else np.isnan(value)).any():
            raise RefusalError(UNUSABLE_BLOCK)
        table[:, column : column + size] = _held(value.reshape(rows, size), len(table))[
            ... if source is None else source
        ]
        start += _HEAD.size + value.nbytes
    return float(_END.unpack_from(blocks, start)[-1])


def _held(rows: Array, stages: int) -> Array:
    return rows.take(np.arange(stages), axis=0, mode="clip")


class Template(NamedTuple):
    """What the data of many calls have in common."""

    table: Array  # (N + 1, np), with the columns that neither a block nor the time fills
    fixed: Mask  # (nx,) which components of x_0 are given
    grid: Array  # (N + 1,) the times of the stages, counted from stage 0
    time: int | None  # the column of the stage's time
    origin: int | None  # the column of the time of stage 0
    lagged: tuple[tuple[int, int], ...]  # (column, the column that it follows one stage later)
    source: Indices  # (N + 1,) the row of a block that each stage takes; it starts from 0 again in each scenario

    def filled(self, data: bytes) -> Array:
        """A new table."""
        table = self.table.copy()
        return self.complete(table, fill(table, data, finite=False, source=self.source))

    def complete(self, table: Array, time: float) -> Array:
        """Adds the times and the lagged columns to a table that has all else."""
        if self.time is not None:
            table[:, self.time] = time + self.grid
        if self.origin is not None:
            table[:, self.origin] = time
        fill_lagged(table, self.lagged, self.source)
        return table


def fill_lagged(table: np.ndarray, lagged: tuple[tuple[int, int], ...], source: Indices) -> None:
    """Each lagged column takes the value of the stage before; a stage with the first row of a block takes its own."""
    for column, followed in lagged:
        table[:, column] = table[np.arange(len(table)) - (source > 0), followed]
