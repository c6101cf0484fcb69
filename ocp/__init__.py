"""Optimal control and nonlinear model predictive control. Start with `Problem`."""

from ocp import shadowing  # noqa: F401 (first, since the imports below are what it checks)
from ocp.cases import Failure, each
from ocp.comparison import compare
from ocp.constraints import soft
from ocp.controller import Controller
from ocp.costs import least_squares, norm1, norm_inf
from ocp.errors import ModelError, SensitivityWarning, SolveError, SolveWarning
from ocp.estimation import Estimator
from ocp.grid import free
from ocp.linear import discretise, linear_problem, lqr_weight
from ocp.monte_carlo import simulate_batch
from ocp.nlp_solver import nlpsol
from ocp.problem import Problem
from ocp.simulation import simulate
from ocp.solution import Solution
from ocp.solver import Solver
from ocp.sympy_models import from_sympy
from ocp.tables import table
from solvers.status import Status

__all__ = [
    "Controller",
    "Estimator",
    "Failure",
    "ModelError",
    "Problem",
    "SensitivityWarning",
    "Solution",
    "SolveError",
    "SolveWarning",
    "Solver",
    "Status",
    "compare",
    "discretise",
    "each",
    "free",
    "from_sympy",
    "least_squares",
    "linear_problem",
    "lqr_weight",
    "nlpsol",
    "norm1",
    "norm_inf",
    "simulate",
    "simulate_batch",
    "soft",
    "table",
]
