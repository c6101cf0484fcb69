"""Linear programs that always have a solution, and whose solution certifies that a QP has none."""

import numpy as np
import scipy.sparse as sp

from solvers.qp.problem import QP


def pose_least_violation(qp: QP) -> QP:
    """Minimise |v|_1 subject to l <= Ax + v <= u. If that is positive, the multipliers of the rows prove it."""
    identity, zeros = sp.identity(qp.m), np.zeros(2 * qp.m)
    cost = np.concatenate([np.zeros(qp.n), zeros + 1])
    lb, ub = np.concatenate([qp.lb, zeros]), np.concatenate([qp.ub, zeros + np.inf])
    return QP(None, cost, sp.hstack([qp.A, identity, -identity]), qp.l, qp.u, lb, ub)


def pose_steepest_ray(qp: QP) -> QP:
    """Minimise q'd over the directions in the unit box that have Pd = 0 and meet no limit."""
    l, u = (np.concatenate([np.where(np.isinf(limit), limit, 0), np.zeros(qp.n)]) for limit in (qp.l, qp.u))
    return QP(None, qp.q, sp.vstack([qp.A, qp.P]), l, u, -1.0 * np.isinf(qp.lb), 1.0 * np.isinf(qp.ub))
