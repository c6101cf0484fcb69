"""Numerical methods. The QP names load on first use, because they import SciPy."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["QP", "QPResult", "QPSolver", "solve_qp"]

if TYPE_CHECKING:
    from solvers.qp.problem import QP
    from solvers.qp.solver import QPResult, QPSolver, solve_qp
else:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("solvers.qp.problem" if name == "QP" else "solvers.qp.solver"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
