"""Methods for convex quadratic programs. Importing this package alone does not import SciPy."""

METHODS = {
    "ipm": "solvers.qp.ipm.InteriorPoint",
    "delta-active": "solvers.qp.delta_active.DeltaActive",
    "constraint-reduced": "solvers.qp.constraint_reduced.ConstraintReduced",
    "active-set": "solvers.qp.active_set.ActiveSet",
    "barrier": "solvers.qp.barrier.Barrier",
}
"""The class behind each name."""
