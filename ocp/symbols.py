"""The symbols that a problem hands out: SX, with advice where Python asks for the truth of their comparisons."""

from typing import Any

import casadi as ca

from ocp.errors import ModelError


class Symbol(ca.SX):
    """Arithmetic on it gives plain SX, so only comparisons of a symbol itself, or of its components, are seen."""

    def __getitem__(self, index: Any) -> ca.SX:
        return Symbol(super().__getitem__(index))

    def __le__(self, other: Any) -> ca.SX:
        return _comparison(super().__le__(other))

    def __lt__(self, other: Any) -> ca.SX:
        return _comparison(super().__lt__(other))

    def __ge__(self, other: Any) -> ca.SX:
        return _comparison(super().__ge__(other))

    def __gt__(self, other: Any) -> ca.SX:
        return _comparison(super().__gt__(other))


class Comparison(ca.SX):
    def __bool__(self) -> bool:
        if self.is_scalar() and self.is_constant():
            return not self.is_zero()
        raise ModelError(
            f"Python asks whether {self!s:.80} is true, which is not known before a solve. For two-sided limits such "
            "as -1 <= u <= 1 write bound(expr, lower, upper). In place of `if`, `and`, min() and max(), use "
            "casadi.if_else, logic_and, fmin and fmax."
        )


def _comparison(result: Any) -> Any:
    return Comparison(result) if isinstance(result, ca.SX) else result
