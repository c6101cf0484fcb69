"""A stage-wise QP with its states eliminated."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from solvers.qp.method import QPPoint
from solvers.qp.problem import QP

MOST_ENTRIES = 50_000_000


class Condensed:
    """`qp` is in the free inputs w alone. Its rows are the other rows of the sparse QP, then the states' bounds.

    The dynamics E states = B inputs - l are a triangular system, so the map x = T w + t takes one forward sweep for
    each of the O(N) inputs, and the Hessian T'PT one backward sweep for each: O(N^2) in all.
    """

    def __init__(self, sparse: QP) -> None:
        if sparse.structure is None:
            raise ValueError("Only a QP with a stage structure can be condensed.")
        defines = sparse.structure.defines
        dynamics = np.flatnonzero(defines >= 0)
        self._sparse, self._rows = sparse, np.flatnonzero(defines < 0)
        self._dynamics = dynamics[np.argsort(sparse.structure.row_stage[dynamics], kind="stable")]
        states = self._states = defines[self._dynamics]
        inputs = np.setdiff1d(np.arange(sparse.n), states)
        movable = sparse.lb[inputs] != sparse.ub[inputs]
        free = self._free = inputs[movable] if movable.any() else inputs[:1]  # a QP needs one variable
        self._fixed = np.setdiff1d(inputs, free)
        self._bounded = states[np.isfinite(sparse.lb[states]) | np.isfinite(sparse.ub[states])]
        if (entries := (sparse.n + self._rows.size) * free.size) > MOST_ENTRIES:
            raise ValueError(
                f"Condensing this QP takes a dense matrix of {entries:,} entries, and the limit is {MOST_ENTRIES:,}. "
                'Use form="sparse".'
            )

        jacobian = sparse.A[self._dynamics].tocsc()
        self._sweeps = splu(-jacobian[:, states], permc_spec="NATURAL", diag_pivot_thresh=0)
        T, t = np.zeros((sparse.n, free.size)), np.zeros(sparse.n)
        T[free, np.arange(free.size)], t[self._fixed] = 1, sparse.lb[self._fixed]
        T[states] = self._sweeps.solve(jacobian[:, free].toarray())
        t[states] = self._sweeps.solve(jacobian @ t - sparse.l[self._dynamics])
        self._map, self._offset = T, t

        PT = sparse.P @ T
        hessian = PT[free] + jacobian[:, free].T @ self._sweeps.solve(PT[states], "T")
        rows = sp.vstack([sparse.A[self._rows], sp.eye_array(sparse.n, format="csr")[self._bounded]])
        self.qp = QP(
            (hessian + hessian.T) / 2,
            T.T @ (sparse.P @ t + sparse.q),
            rows @ T,
            np.append(sparse.l[self._rows], sparse.lb[self._bounded]) - rows @ t,
            np.append(sparse.u[self._rows], sparse.ub[self._bounded]) - rows @ t,
            sparse.lb[free],
            sparse.ub[free],
            constant=sparse.objective(t),
        )

    def reduce(self, point: QPPoint) -> QPPoint:
        """A point of the sparse QP as one of the condensed QP."""
        y = np.append(point.y[self._rows], point.z[self._bounded])
        return QPPoint(point.x[self._free], y, point.z[self._free], point.info)

    def expand(self, point: QPPoint) -> QPPoint:
        """A point of the condensed QP with the states and all multipliers of the sparse QP."""
        sparse = self._sparse
        x, y, z = self._map @ point.x + self._offset, np.zeros(sparse.m), np.zeros(sparse.n)
        y[self._rows], z[self._bounded] = np.split(point.y, [self._rows.size])
        z[self._free] = point.z
        gradient = sparse.P @ x + sparse.q
        y[self._dynamics] = self._sweeps.solve((gradient + sparse.A.T @ y + z)[self._states], "T")
        z[self._fixed] = -(gradient + sparse.A.T @ y)[self._fixed]
        return QPPoint(x, y, z, point.info)

    def __repr__(self) -> str:
        return f"<Condensed {self._sparse!r} to {self.qp!r}>"
