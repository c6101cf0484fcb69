"""The types of what users pass. Protocols stand for pandas and SymPy, which are slow to import."""

import os
import sys
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Literal, Protocol, TypeAlias

import casadi as ca
import numpy as np

if sys.version_info >= (3, 11):
    from typing import Unpack as Unpack
else:
    from typing_extensions import Unpack as Unpack


class SupportsArray(Protocol):
    """A NumPy array or scalar, or a pandas Series or DataFrame."""

    def __array__(self) -> object: ...


class Labelled(Protocol):
    """A pandas Series or DataFrame."""

    @property
    def iloc(self) -> object: ...


class SympyObject(Protocol):
    """A SymPy expression, relation, matrix or array."""

    @property
    def free_symbols(self) -> object: ...


Duration: TypeAlias = float | timedelta | np.timedelta64
"""A time. One with a unit is converted to seconds."""

_Numeric: TypeAlias = float | timedelta | SupportsArray | ca.DM
_Symbolic: TypeAlias = ca.SX | SympyObject | _Numeric

Numbers: TypeAlias = _Numeric | Sequence[_Numeric | Sequence[_Numeric | Sequence[_Numeric]]]
"""A number, an array, a CasADi DM, a pandas object, or lists of them."""

ByName: TypeAlias = (
    Mapping[str, object] | Mapping[ca.SX, object] | Mapping[str | ca.SX, object] | Mapping[object, object] | Labelled
)
"""Numbers by name or by symbol.

Type checkers infer `object` where a dict mixes names and symbols, or numbers and arrays.
"""

Named: TypeAlias = Numbers | ByName
"""A whole vector, or its parts by name."""

Expression: TypeAlias = _Symbolic | Sequence[_Symbolic | Sequence[_Symbolic]]
"""CasADi SX, SymPy or numbers. A list of them is a column, and a list of lists a matrix."""

Limit: TypeAlias = Expression | Sequence[_Symbolic | None] | None
"""One side of a bound. None is no limit."""

PathLike: TypeAlias = str | os.PathLike[str]

Hold: TypeAlias = Literal["constant", "linear"]

OnFailure: TypeAlias = Literal["warn", "raise"]
