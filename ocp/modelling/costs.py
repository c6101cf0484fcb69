"""Costs that keep their structure: least squares for the Gauss-Newton Hessian, and norms to be minimised exactly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NoReturn

import casadi as ca
import numpy as np

from ocp.errors import ModelError
from ocp.modelling.expressions import aligned, as_column, as_matrix
from ocp.modelling.scope import Scope
from ocp.types import Expression
from solvers.types import Array
from transcription.model import CostTerm, Norm, Squares

WEIGHT_ROUNDING = 1e-8  # the asymmetry and indefiniteness, relative to a weight, that a Riccati solver may leave


_WRITE_OUT = "Write any other relation with CasADi's functions, such as casadi.sumsqr(e) >= 1."


@dataclass(frozen=True, eq=False)
class ConeRelation:
    """`norm2(residual) <= limit`, for `subject_to`."""

    residual: ca.SX
    limit: ca.SX

    def __bool__(self) -> NoReturn:
        raise ModelError("Whether norm2(e) <= limit holds is not known before a solve: give it to subject_to() alone.")


@dataclass(frozen=True, eq=False, repr=False)
class CostSum:
    """Least-squares terms and norms plus a plain expression. Can be added to, and scaled."""

    plain: ca.SX
    squares: tuple[Squares, ...] = ()
    norms: tuple[Norm, ...] = ()

    # NumPy and CasADi then leave `number * cost` and `expression + cost` to the reflected methods.
    __array_ufunc__ = None
    __array_priority__ = 1e6

    @property
    def value(self) -> ca.SX:
        """The cost as a plain expression."""
        return CostTerm(self.plain, self.squares, "", self.norms).value

    def __add__(self, other: Expression | CostSum) -> CostSum:
        term = as_cost(other, "A term of a cost")
        return CostSum(self.plain + term.plain, self.squares + term.squares, self.norms + term.norms)

    __radd__ = __add__

    def __mul__(self, other: Expression) -> CostSum:
        factor = as_column(other, "The factor of a cost", 1)
        if factor.is_constant() and float(factor) < 0:
            if self.norms:
                raise ModelError(f"{self.norms[0].name}() cannot be subtracted or have a negative factor.")
            return CostSum(factor * self.value)  # no longer a sum of squares
        squares = tuple(Squares(s.residual, factor * s.weight) for s in self.squares)
        return CostSum(factor * self.plain, squares, tuple(replace(n, weight=factor * n.weight) for n in self.norms))

    __rmul__ = __mul__

    def __truediv__(self, other: Expression) -> CostSum:
        divisor = as_column(other, "The divisor of a cost", 1)
        if divisor.is_zero():
            raise ModelError("A cost is divided by zero.")
        return self * (1 / divisor)

    def __neg__(self) -> CostSum:
        return self * -1

    def __sub__(self, other: Expression | CostSum) -> CostSum:
        return self + -as_cost(other, "A term of a cost")

    def __rsub__(self, other: Expression | CostSum) -> CostSum:
        return -self + other

    def __le__(self, limit: Expression) -> ConeRelation:
        if self.squares or [norm.name for norm in self.norms] != ["norm2"] or not self.norms[0].weight.is_constant():
            raise ModelError(f"Only one norm2(), times a number, can be limited; got {self!r:.80}. {_WRITE_OUT}")
        (norm,) = self.norms
        return ConeRelation(norm.weight * norm.residual, as_column(limit, "The limit of norm2()", 1) - self.plain)

    def __ge__(self, limit: Expression) -> NoReturn:
        raise ModelError(f"{self!r:.80} can only have an upper limit. {_WRITE_OUT}")

    __gt__ = __ge__

    def __lt__(self, limit: Expression) -> NoReturn:
        raise ModelError("subject_to() cannot enforce a strict inequality: write <= or >=.")

    def __repr__(self) -> str:
        terms = [f"least_squares({squares.residual})" for squares in self.squares]
        terms += [f"{norm.name}({norm.residual})" for norm in self.norms]
        return " + ".join(terms if terms and self.plain.is_zero() else [*terms, str(self.plain)])


def as_cost(value: object, what: str) -> CostSum:
    if isinstance(value, CostSum):
        return value
    column = as_column(value, what)
    if column.numel() != 1:
        raise ModelError(f"{what} must be a scalar, got {column.numel()} entries; sum them or use least_squares().")
    return CostSum(column)


def least_squares(residual: Expression, weight: Expression = 1) -> CostSum:
    """The cost r'Wr / 2, for `stage_cost`, `integral_cost` or `terminal_cost`.

    `residual` is an expression or a list of them. `weight` is a number, the diagonal of W or W itself, and may
    depend on parameters and time. The result can be scaled, and added to other costs and to plain expressions.
    """
    column = as_column(residual, "The residual of least_squares()")
    size = column.numel()
    what = "The weight of least_squares()"
    matrix = as_matrix(aligned(weight, column, what, square=True), what)
    if matrix.is_scalar():
        matrix = matrix * ca.SX.eye(size)
    elif matrix.shape in ((size, 1), (1, size)):
        matrix = ca.diag(ca.vec(matrix))
    elif matrix.shape != (size, size):
        raise ModelError(
            f"The weight of least_squares() must be a number or have shape ({size},) or ({size}, {size}), "
            f"like its residual; got shape {matrix.shape}."
        )
    if matrix.is_constant() and size:
        _check_weight(ca.DM(matrix).full())
    if not matrix.sparsity().is_diag():
        matrix = (matrix + matrix.T) / 2
    return CostSum(ca.SX(0), (Squares(column, ca.sparsify(matrix)),))


def norm1(expression: Expression) -> CostSum:
    """The cost sum |e_i|, minimised exactly. It can be added to other costs, and scaled by numbers or parameters."""
    return CostSum(ca.SX(0), norms=(Norm("norm1", as_column(expression, "The argument of norm1()"), ca.SX(1)),))


def norm2(expression: Expression) -> CostSum:
    """The Euclidean norm, exact at zero too. `norm2(e) <= limit` is a cone; as a cost it is like `norm1`."""
    return CostSum(ca.SX(0), norms=(Norm("norm2", as_column(expression, "The argument of norm2()"), ca.SX(1)),))


def norm_inf(expression: Expression) -> CostSum:
    """The cost max |e_i| over the entries at one stage, minimised exactly. It combines as `norm1` does."""
    return CostSum(ca.SX(0), norms=(Norm("norm_inf", as_column(expression, "The argument of norm_inf()"), ca.SX(1)),))


def cost_term(cost: object, call: str, scope: Scope, source: str) -> CostTerm:
    """The argument of a call that adds a cost, checked."""
    total = as_cost(cost, f"The argument of {call}")
    squares = tuple(Squares(scope.adopt(s.residual, call), scope.adopt(s.weight, call)) for s in total.squares)
    norms = tuple(Norm(n.name, scope.adopt(n.residual, call), scope.adopt(n.weight, call)) for n in total.norms)
    for norm in norms:
        if not scope.is_data(norm.weight, call) or (norm.weight.is_constant() and not np.isfinite(float(norm.weight))):
            raise ModelError(
                f"The factor of {norm.name}() must be a finite number or a parameter, got {norm.weight!s:.80}. "
                "Move an unknown factor inside the norm."
            )
    return CostTerm(scope.adopt(total.plain, call), squares, source, norms)


def _check_weight(weight: Array) -> None:
    if not np.isfinite(weight).all():
        raise ModelError("The weight of least_squares() must be finite; to enforce a residual, use subject_to().")
    noise = WEIGHT_ROUNDING * np.abs(weight).max()
    if np.abs(weight - weight.T).max() > noise:
        raise ModelError("The weight of least_squares() must be symmetric: give the whole matrix, not one triangle.")
    if weight.diagonal().min() < 0 or np.linalg.eigvalsh(weight)[0] < -noise:
        raise ModelError("The weight of least_squares() must not be negative (as a matrix: positive semidefinite).")
