"""Our NLP methods behind the interface of `casadi.nlpsol`."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, overload

import casadi as ca
import numpy as np

from ocp.arrays import as_numbers
from ocp.drop_in.nlpsol_options import NlpsolOptions, check_method_options, parse_options
from ocp.drop_in.signature import DEFAULTS, RESULTS, Signature
from ocp.solving.log import IterationLog
from ocp.types import Numbers
from solvers.arguments import unknown
from solvers.stagewise import Progress
from solvers.status import Status
from solvers.types import NO_LIMIT, Array

# Scripts compare `return_status` with IPOPT's words, so it uses them.
_RETURN_STATUS = {
    Status.SOLVED: ("Solve_Succeeded", "SOLVER_RET_SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "SOLVER_RET_INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "SOLVER_RET_UNKNOWN"),
    Status.MAX_ITER: ("Maximum_Iterations_Exceeded", "SOLVER_RET_LIMITED"),
    Status.TIME_LIMIT: ("Maximum_WallTime_Exceeded", "SOLVER_RET_LIMITED"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "SOLVER_RET_UNKNOWN"),
    Status.NUMERICAL_ERROR: ("Invalid_Number_Detected", "SOLVER_RET_NAN"),
    Status.INTERRUPTED: ("User_Requested_Stop", "SOLVER_RET_UNKNOWN"),
}

NlpMethod: TypeAlias = Literal["sqp", "ipm", "shifted"]
Nlp: TypeAlias = Mapping[str, object] | ca.Function


class Stats(TypedDict):
    """There are also CasADi's counts and times of the problem's functions, such as `n_call_nlp_f`."""

    success: bool
    return_status: str
    unified_return_status: str
    iter_count: int
    t_wall_total: float
    t_proc_total: float
    status: Status
    method: str
    residuals: dict[str, float]
    linear_solves: int
    iterations: dict[str, list[float]]


def nlpsol(name: str, method: NlpMethod, nlp: Nlp, options: Mapping[str, object] | None = None) -> NlpSolver:
    """Like `casadi.nlpsol`: minimise f(x, p) subject to lbx <= x <= ubx and lbg <= g(x, p) <= ubg.

    Args:
        name: Appears in messages.
        method: "sqp", "ipm" or "shifted".
        nlp: A dict of SX or MX expressions "x", "p", "f" and "g", or a `casadi.Function` (x, p) -> (f, g).
        options: tol, max_iter, time_limit, verbose, qp and qp_options as in `Problem.solver`, the method's own, and
            CasADi's expand and error_on_fail. Of IPOPT's, tol, max_iter, max_wall_time and max_cpu_time are
            translated, and others are ignored with a warning. CasADi's options about printing, compiling and the
            like are ignored.
    """
    return NlpSolver(name, nlp, parse_options(method, options))


class NlpSolver(Signature):
    """Made by `nlpsol`. It takes numbers only, so it cannot be part of a CasADi expression. Not thread-safe."""

    def __init__(self, name: str, nlp: Nlp, options: NlpsolOptions) -> None:
        # Imported here, so that `import ocp` does not load SciPy.
        from solvers.nlp.methods import make_method
        from transcription.casadi_bridge.casadi_nlp import Derivatives, as_function, parts_of

        x, p, _, g = parts = parts_of(nlp)
        settings, function = options.settings, as_function(parts, options.expand)
        super().__init__(name, function, x.shape, p.shape, g.shape)
        self._options, self._model = options, Derivatives(function)
        check_method_options(options)
        inner = settings.qp, "sparse", settings.qp_options
        self._method = make_method(settings.method, settings.options, options.others, *inner)
        self._stats: Stats | None = None

    @overload
    def __call__(self, /, **named: Numbers | None) -> dict[str, ca.DM]: ...
    @overload
    def __call__(self, first: Numbers | None, /, *others: Numbers | None) -> tuple[ca.DM, ...]: ...
    def __call__(self, /, *positional: Numbers | None, **named: Numbers | None) -> dict[str, ca.DM] | tuple[ca.DM, ...]:
        """Solve. Keywords give a dict of DM, and all eight arguments by position give a tuple."""
        if positional and named:
            raise TypeError("Pass the arguments either all by name or all by position.")
        return tuple(self.call(positional)) if positional else self.call(named)

    @overload
    def call(self, arguments: Mapping[str, object]) -> dict[str, ca.DM]: ...
    @overload
    def call(self, arguments: Sequence[object]) -> list[ca.DM]: ...
    def call(self, arguments: Mapping[str, object] | Sequence[object]) -> dict[str, ca.DM] | list[ca.DM]:
        """Solve, from a dict to a dict or from a list to a list."""
        if isinstance(arguments, Mapping):
            return self._solve(arguments)
        if len(arguments) != len(DEFAULTS):
            raise TypeError(f"By position all of {', '.join(DEFAULTS)} are needed; got {len(arguments)} arguments.")
        return list(self._solve(dict(zip(DEFAULTS, arguments, strict=True))).values())

    def stats(self) -> Stats:
        """Of the last solve: CasADi's usual entries, and our `status`, `residuals`, `linear_solves` and `method`.

        The last is the method that finished: "ipm" where SQP handed over to it.
        """
        if self._stats is None:
            raise RuntimeError(f"{self._name!r} has no statistics before its first solve.")
        return self._stats.copy()

    def __repr__(self) -> str:
        sizes = f"{self.numel_in('x0')} variables, {self.numel_in('lbg')} rows, {self.numel_in('p')} parameters"
        return f"<NlpSolver {self._name!r}: {self._options.settings.method}, {sizes}>"

    def _solve(self, arguments: Mapping[str, Any]) -> dict[str, ca.DM]:
        from solvers.nlp.problem import NLP, Point
        from transcription.casadi_bridge.casadi_nlp import Metered

        for name in arguments:
            if name not in DEFAULTS:
                raise ValueError(unknown("argument", name, DEFAULTS))
        x0, p, lbx, ubx, lbg, ubg, z0, y0 = (self._vector(name, arguments.get(name)) for name in DEFAULTS)
        for kind, lower, upper in (("x", lbx, ubx), ("g", lbg, ubg)):
            for i in np.flatnonzero((lower > upper) | (lower >= NO_LIMIT) | (upper <= -NO_LIMIT)):
                raise ValueError(
                    f"No value lies between lb{kind}[{i}] = {lower[i]:g} and ub{kind}[{i}] = {upper[i]:g}."
                )
            lower[lower <= -NO_LIMIT], upper[upper >= NO_LIMIT] = -np.inf, np.inf
        # A multiplier whose sign names an absent limit is no guess.
        y0, z0 = (y * np.isfinite(np.where(y > 0, u, l)) for y, l, u in ((y0, lbg, ubg), (z0, lbx, ubx)))

        functions, started, cpu = Metered(self._model, p), time.perf_counter(), time.process_time()
        nlp = NLP(functions, lbg, ubg, lbx, ubx, linear=self._model.linear)
        log = IterationLog() if self._options.settings.verbose else None
        lines: list[Progress] = []

        def record(line: Progress) -> None:
            lines.append(line)
            if log is not None:
                log(line)

        with np.errstate(all="ignore"):
            result = self._method.solve(nlp, Point(x0, y0, z0), record)
        return_status, unified = _RETURN_STATUS[result.status]
        self._stats = {
            "success": result.status.success,
            "return_status": return_status,
            "unified_return_status": unified,
            "iter_count": result.iterations,
            "t_wall_total": time.perf_counter() - started,
            "t_proc_total": time.process_time() - cpu,
            "status": result.status,
            "method": result.method or self._options.settings.method,
            "residuals": result.residuals._asdict(),
            "linear_solves": result.linear_solves,
            "iterations": {
                "obj": [line.cost for line in lines],
                "inf_pr": [line.residuals.feasibility for line in lines],
                "inf_du": [line.residuals.stationarity for line in lines],
                "alpha_pr": [line.step_length for line in lines],
                "regularization_size": [line.regularisation for line in lines],
            },
        }
        self._stats.update(functions.usage)  # type: ignore[typeddict-item]
        outcome = f"{self._name!r} ended as {result.status!r} after {result.iterations} iterations."
        if log is not None:
            print(outcome)
        if self._options.error_on_fail and not result.status.success:
            raise RuntimeError(f"{outcome} With error_on_fail=False the last iterate is returned.")
        x, y, z = result.point
        values: tuple[Any, ...] = x, *functions.values(x), z, y, functions.parameter_multipliers(x, y)
        return {
            name: ca.DM(np.reshape(value, self.size_out(name), order="F"))
            for name, value in zip(RESULTS, values, strict=True)
        }

    def _vector(self, name: str, value: Any) -> Array:
        from transcription.casadi_bridge.casadi_nlp import unstructured

        size, shape, value = self.numel_in(name), self.size_in(name), unstructured(value)
        if isinstance(value, (ca.SX, ca.MX)):
            raise ValueError(f"{name} must be numbers: unlike CasADi's solvers, this one takes no symbolic arguments.")
        if isinstance(value, (np.ndarray, np.generic, list, tuple)):  # CasADi would drop masks and units
            value = as_numbers(value, name)
        try:
            array = ca.DM([] if value is None else value).full()
        except (NotImplementedError, RuntimeError, TypeError):
            raise ValueError(f"{name} must be numbers, got {value!r:.80}.") from None
        if array.size not in (0, 1, size):
            raise ValueError(f"{name} must have {size} entries or one, but has {array.size}.")
        if min(*shape, *array.shape) > 1 and array.shape != shape:
            raise ValueError(f"{name} must have the shape {shape}, or be a vector; got shape {array.shape}.")
        array = array.ravel(order="F")
        is_limit = name.startswith(("lb", "ub"))
        if np.isnan(array).any() or not (is_limit or name == "p" or np.isfinite(array).all()):
            raise ValueError(f"{name} must {'not be NaN' if is_limit or name == 'p' else 'be finite'}, got {array}.")
        return np.full(size, array if array.size else DEFAULTS[name], dtype=float)
