"""What is added to the QP's Hessian: Levenberg-Marquardt damping, an augmented Lagrangian, and a diagonal shift."""

import numpy as np
import scipy.sparse as sp

from solvers import tuning
from solvers.nlp.curvature import least_shift
from solvers.nlp.optimality import Linearisation
from solvers.nlp.scaling import Scaling
from solvers.nlp.sqp.convexity import convex_cost
from solvers.nlp.sqp.elastic import SATURATED
from solvers.nlp.sqp.subproblem import ActiveRowPenalty, Subproblem, step_qp
from solvers.qp.problem import QP
from solvers.types import Array


class Regulariser:
    """Shifts are multiples of the diagonal scaling."""

    def __init__(self, damping: float) -> None:
        self.damping = damping
        self._last_shift = tuning.INITIAL_REGULARISATION  # the last that an indefinite Hessian needed

    def adapt(self, length: float) -> None:
        """Short steps show that the QP is trusted too far; damping then shortens the steps that it proposes."""
        if length < tuning.SHORT_STEP:
            self.damping = max(tuning.MIN_DAMPING, tuning.DAMPING_GROWTH * self.damping)
        elif length == 1:
            self.damping *= tuning.DAMPING_DECAY if self.damping > tuning.NEGLIGIBLE_DAMPING else 0

    def convexify(
        self, at: Linearisation, hessian: sp.csc_array, scaling: Scaling, penalties: Array, *, may_shift: bool = True
    ) -> Subproblem | None:
        """Adds no more curvature than the reduced Hessian needs. None if that needs a shift which it may not have."""
        qp = _limit_shortening(step_qp(at, hessian), at)
        diagonal = sp.diags_array(scaling.diagonal[at.nlp.m :], format="csc")
        # A state that equal bounds pin may still move in the elastic QP, so it does not count as fixed.
        loose = qp.replace(lb=np.where(np.isfinite(penalties[qp.m :]), -np.inf, qp.lb))
        P, q, active_rows = qp.P, qp.q, None

        def attempt(regularisation: float) -> Subproblem | None:
            convex = convex_cost(loose, P + regularisation * diagonal if regularisation else P, q)
            return convex and Subproblem(qp, convex, regularisation, active_rows, scaling)

        least = self.damping + tuning.MIN_REGULARISATION
        if found := attempt(self.damping) or attempt(least):
            return found
        active_rows = _penalise_active_rows(qp, at, scaling, penalties)
        normals = sp.vstack([qp.A, sp.eye_array(qp.n)], "csr")
        weighted = normals.T @ sp.diags_array(active_rows.rho)
        P, q = sp.csc_array(P + weighted @ normals), q - weighted @ active_rows.limit
        if (found := attempt(least)) or not may_shift:
            return found
        shift = least_shift(lambda shift: attempt(least + shift) is not None, self._last_shift)
        if shift is None:
            return None
        self._last_shift = shift
        return attempt(least + tuning.REGULARISATION_MARGIN * shift)


def _limit_shortening(qp: QP, at: Linearisation) -> QP:
    """A duration multiplies all rates, and near zero their linearisation says nothing."""
    shortest = -tuning.MAX_SHORTENING * at.point.x
    limited = [j for j in at.nlp.durations if qp.lb[j] < shortest[j] < qp.ub[j]]
    return qp.replace(lb=np.where(np.isin(np.arange(qp.n), limited), shortest, qp.lb)) if limited else qp


def _penalise_active_rows(qp: QP, at: Linearisation, scaling: Scaling, penalties: Array) -> ActiveRowPenalty:
    """An augmented Lagrangian on the rows that look active leaves the solution alone as long as those stay active,
    and supplies curvature across them, so that only the reduced Hessian is left to regularise."""
    multipliers, lower, upper = at.point.multipliers, np.append(qp.l, qp.lb), np.append(qp.u, qp.ub)
    # The test of a primal-dual active-set method: the multiplier less the scaled distance to the limit.
    indicator = np.abs(multipliers) - scaling.diagonal * np.where(multipliers > 0, upper, -lower)
    active = (((indicator > 0) & (multipliers != 0)) | (lower == upper)) & (indicator < SATURATED * penalties)
    if qp.structure is not None:
        active[: qp.m] &= qp.structure.defines < 0
    limit = np.where(active, np.where(multipliers > 0, upper, lower), 0)
    return ActiveRowPenalty(active * tuning.AUGMENTED_LAGRANGIAN_RHO * scaling.diagonal, limit)
