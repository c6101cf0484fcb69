"""The symbols that a problem hands out: SX, which can be unpacked and used as keys, with advice on common slips."""

from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.labels import is_labelled
from ocp.modelling.expressions import aligned, plain_array

_UFUNCS = {
    name: name
    for name in [
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "expm1",
        "log",
        "log1p",
        "log10",
        "sqrt",
        "fabs",
        "sign",
    ]
}
_UFUNCS |= {f"arc{name}": f"a{name}" for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2"]}
_UFUNCS |= {"absolute": "fabs", "hypot": "hypot", "fmin": "fmin", "fmax": "fmax"}
"""CasADi's name for each of NumPy's."""

_times: dict[int, ca.SX] = {}
"""The t and T of every problem. They are kept for good, since an expression may outlive its problem."""


class Symbol(ca.SX):
    """Arithmetic on it gives plain SX, so only operations on a symbol itself, or on its components, are seen."""

    parameter_name: str | None = None  # its name, if it is a whole parameter

    def __hash__(self) -> int:
        if self.is_scalar():
            return int(super().__hash__())
        return hash(tuple(entry.element_hash() for entry in self.nonzeros()))

    def __iter__(self) -> Iterator[ca.SX]:
        return (self[i] for i in range(self.numel()))

    def __matmul__(self, other: Any) -> Any:
        try:
            return super().__matmul__(other)
        except RuntimeError as error:
            raise ModelError(
                f"The shapes in {self!s:.80} @ ... do not match: {self.shape} and {getattr(other, 'shape', 'a list')}. "
                "Vectors are columns: write x.T @ Q @ x for a quadratic form, and x.T @ y for an inner product."
            ) from error

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        # CasADi 3.8 gives the same result with a long warning, unless the user has chosen a NumPy mode.
        plain = method == "__call__" and not kwargs and all(isinstance(x, (ca.SX, int, float)) for x in inputs)
        if plain and ufunc.__name__ in _UFUNCS and getattr(ca.GlobalOptions, "getNumpyMode", int)() == 0:
            return getattr(ca, _UFUNCS[ufunc.__name__])(*inputs)
        return super().__array_ufunc__(ufunc, method, *inputs, **kwargs)

    def __getitem__(self, index: Any) -> ca.SX:
        return Symbol(super().__getitem__(index))

    def __add__(self, other: Any) -> Any:
        return super().__add__(_operand(self, other))

    def __sub__(self, other: Any) -> Any:
        return super().__sub__(_operand(self, other))

    def __mul__(self, other: Any) -> Any:
        return super().__mul__(_operand(self, other))

    def __truediv__(self, other: Any) -> Any:
        return super().__truediv__(_operand(self, other))

    def __eq__(self, other: Any) -> Any:
        return super().__eq__(_operand(self, other))

    def __le__(self, other: Any) -> ca.SX:
        return _comparison(super().__le__(_operand(self, other)))

    def __lt__(self, other: Any) -> ca.SX:
        return _comparison(super().__lt__(_operand(self, other)))

    def __ge__(self, other: Any) -> ca.SX:
        return _comparison(super().__ge__(_operand(self, other)))

    def __gt__(self, other: Any) -> ca.SX:
        return _comparison(super().__gt__(_operand(self, other)))


class Comparison(ca.SX):
    def __bool__(self) -> bool:
        if self.is_scalar() and self.is_constant():
            return not self.is_zero()
        raise ModelError(
            f"Python asks whether {self!s:.80} is true, which is not known before a solve. For two-sided limits such "
            "as -1 <= u <= 1 write bound(expr, lower, upper). In place of `if`, `and`, min() and max(), use "
            "casadi.if_else, logic_and, fmin and fmax."
        )


def parameter_symbol(symbol: ca.SX, name: str) -> ca.SX:
    """A symbol that can take the place of its name as a key of `params`."""
    named = Symbol(symbol)
    named.parameter_name = name
    return named


def mark_as_time(symbol: ca.SX) -> None:
    _times[symbol.element_hash()] = symbol


def time_name(symbol: ca.SX) -> str | None:
    """The name of a problem's t or T. None for any other symbol, such as a temperature that is called T too."""
    return symbol.name() if symbol.element_hash() in _times else None


def key_name(key: Any) -> Any:
    """The name of a parameter, for its symbol. Any other key stays as it is."""
    return (key.parameter_name or str(key)) if isinstance(key, Symbol) else key


def by_name(params: Any) -> Any:
    """A dict with names in place of symbols. Anything else stays as it is."""
    return {key_name(key): value for key, value in params.items()} if isinstance(params, Mapping) else params


def _operand(symbol: Symbol, other: Any) -> Any:
    """CasADi would drop labels, masks and units of time."""
    timed = isinstance(other, timedelta) or (isinstance(other, (np.ndarray, np.generic)) and other.dtype.kind in "mM")
    if not (timed or is_labelled(other) or hasattr(other, "mask")):
        return other
    what = f"the operand of {symbol!s:.80}"
    array = plain_array(aligned(other, symbol, what), what)
    return array.ravel() if array.size == symbol.numel() and symbol.is_column() else array


def _comparison(result: Any) -> Any:
    return Comparison(result) if isinstance(result, ca.SX) else result
