"""A nonlinear program in CasADi's symbols as the numerical functions that our methods call."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from solvers.arguments import unknown
from solvers.types import Array
from transcription.numeric import Numeric

_METERS = "n_call", "t_wall", "t_proc"


def as_function(parts: tuple[Any, Any, Any, Any], expand: bool = False) -> ca.Function:
    """(x, p) -> (f, g) with dense columns, from what `parts_of` gives."""
    x, p, f, g = map(ca.vec, parts)
    outputs = [ca.densify(f) if f.numel() else type(x)(0), ca.densify(g)]
    function = ca.Function("nlp", [x, p], outputs, ["x", "p"], ["f", "g"], {"allow_free": True})
    if function.has_free():
        raise ValueError(f"The symbols {', '.join(function.get_free()[:10])} are in neither 'x' nor 'p'.")
    return function.expand() if expand else function


def parts_of(nlp: Any) -> tuple[Any, Any, Any, Any]:
    """x, p, f and g in the shapes in which they were given, from a dict or from a function (x, p) -> (f, g)."""
    if isinstance(nlp, ca.Function):
        if (nlp.n_in(), nlp.n_out()) != (2, 2):
            raise ValueError(f"The problem must be a function (x, p) -> (f, g), got {nlp}.")
        x, p = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        nlp = dict(zip("xpfg", [x, p, *nlp(x, p)], strict=True))
    if not isinstance(nlp, Mapping):
        raise ValueError(f"The problem must be a dict with 'x', 'p', 'f' and 'g', or a Function; got {nlp!r:.80}.")
    for key in nlp:
        if key not in ("x", "p", "f", "g"):
            raise ValueError(unknown("part of the problem", key, "xpfg"))
    nlp = {key: unstructured(value) for key, value in nlp.items()}
    kind: Any = type(nlp.get("x"))
    if kind not in (ca.SX, ca.MX) or not nlp["x"].numel():
        raise ValueError(f"The problem needs 'x', a vector of SX or MX symbols; got {nlp.get('x')!r:.80}.")

    x, p, f, g = (_expression(nlp.get(key, []), key, kind) for key in "xpfg")
    for key, symbols in (("x", x), ("p", p)):
        if symbols.numel() and not (symbols.is_valid_input() and symbols.is_dense()):
            raise ValueError(f"{key!r} must consist of plain symbols, got {symbols!s:.80}.")
    if f.numel() > 1:
        raise ValueError(f"'f' must be a scalar, but has the shape {f.shape}.")
    return x, p, f, g


def unstructured(value: Any) -> Any:
    """The column that a structure of `casadi.tools` stands for."""
    return value.cat if type(value).__module__.startswith("casadi.tools") else value


def _expression(value: Any, key: str, kind: Any) -> Any:
    parts = value if isinstance(value, (list, tuple)) else [value]
    try:
        return kind(ca.vertcat(*map(unstructured, parts))) if parts else kind(0, 1)
    except (NotImplementedError, TypeError):
        raise ValueError(f"{key!r} must be an {kind.__name__} expression, as 'x' is; got {value!r:.80}.") from None


class _Matrix:
    """The pattern of a sparse expression, to be filled with its nonzeros."""

    def __init__(self, expression: Any) -> None:
        starts, rows = expression.sparsity().get_ccs()
        self._rows, self._starts = np.array(rows, dtype=np.int32), np.array(starts, dtype=np.int32)
        self._shape = expression.shape

    def __call__(self, nonzeros: Array) -> sp.csc_array:
        return sp.csc_array((nonzeros, self._rows.copy(), self._starts.copy()), shape=self._shape)


class Derivatives:
    """Of a function (x, p) -> (f, g), built once for all values of p."""

    def __init__(self, function: ca.Function) -> None:
        x, p = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
        f, g = function.call([x, p], True, False)
        y = type(x).sym("y", g.numel())
        lagrangian = f + ca.dot(y, g)
        transposed, hessian = ca.jacobian(g, x).T, ca.hessian(lagrangian, x)[0]
        self.values = Numeric(function)
        self.first = Numeric(ca.Function("first", [x, p], [ca.densify(ca.gradient(f, x)), transposed]))
        self.second = Numeric(ca.Function("second", [x, p, y], [hessian]))
        self.by_parameters = Numeric(ca.Function("by_p", [x, p, y], [ca.densify(ca.gradient(lagrangian, p))]))
        self.transposed_jacobian, self.hessian = _Matrix(transposed), _Matrix(hessian)
        # A row with steps has a constant Jacobian without being linear.
        self.linear = np.ones(g.numel(), dtype=bool)
        if transposed.nnz() and not _may_jump(function):
            varies = np.array(ca.which_depends(transposed.nz[:], x, 1, True), dtype=bool)
            self.linear[np.array(transposed.sparsity().get_col())[varies]] = False
        else:
            self.linear[:] = False


def _may_jump(function: ca.Function) -> bool:
    steps = {ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_FMOD, ca.OP_REMAINDER}
    steps |= {ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO, ca.OP_COPYSIGN, ca.OP_CALL}  # a call may hide any
    return any(function.instruction_id(k) in steps for k in range(function.n_instructions()))


@dataclass(eq=False)
class AtParameters:
    """A `solvers.nlp.problem.Functions`."""

    model: Derivatives
    p: Array
    has_gauss_newton: bool = False

    def values(self, x: Array) -> tuple[float, Array]:
        cost, rows = self.model.values(x, self.p)
        return float(cost[0, 0]), rows[0]

    def derivatives(self, x: Array) -> tuple[Array, sp.csr_array]:
        gradient, nonzeros = self.model.first(x, self.p)
        return gradient[0], self.model.transposed_jacobian(nonzeros[0]).T

    def hessian(self, x: Array, y: Array) -> sp.csc_array:
        return self.model.hessian(self.model.second(x, self.p, y)[0][0])

    def hessian_if_any(self, x: Array, y: Array) -> sp.csc_array:
        return self.hessian(x, y)

    def gauss_newton(self, x: Array, y: Array | None = None) -> sp.csc_array:
        """No term is known to be a square and no row to be convex, so this is the Hessian of the cost."""
        return self.hessian(x, np.zeros(self.model.linear.size))

    def parameter_multipliers(self, x: Array, y: Array) -> Array:
        """Those of the equations that would fix p if it were a variable."""
        return -self.model.by_parameters(x, self.p, y)[0][0]


class Metered(AtParameters):
    """Counts and times its calls in `usage`, under the names of CasADi's statistics."""

    def __init__(self, model: Derivatives, p: Array) -> None:
        super().__init__(model, p)
        names = "f", "g", "grad_f", "jac_g", "hess_l"
        self.usage: dict[str, float] = {f"{kind}_nlp_{name}": 0 for kind in _METERS for name in names}

    def values(self, x: Array) -> tuple[float, Array]:
        with self._metering("f", "g"):
            return super().values(x)

    def derivatives(self, x: Array) -> tuple[Array, sp.csr_array]:
        with self._metering("grad_f", "jac_g"):
            return super().derivatives(x)

    def hessian(self, x: Array, y: Array) -> sp.csc_array:
        with self._metering("hess_l"):
            return super().hessian(x, y)

    @contextmanager
    def _metering(self, *names: str) -> Iterator[None]:
        """Functions that are evaluated together share the time."""
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        used = 1, (time.perf_counter() - wall) / len(names), (time.process_time() - cpu) / len(names)
        for name in names:
            for kind, amount in zip(_METERS, used, strict=True):
                self.usage[f"{kind}_nlp_{name}"] += amount
