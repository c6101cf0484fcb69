"""A problem in the canonical stage form as one NLP, differentiated by CasADi apart from any engine."""

import casadi as ca
import numpy as np

from transcription.integrators import interval_function


class Oracle:
    def __init__(self, stages, horizon):
        nx, rows = stages.x.numel(), stages.rows
        z = ca.MX.sym("z", stages.z.numel(), horizon + 1)
        p = ca.MX.sym("p", stages.p.numel(), horizon + 1)
        node = ca.Function(
            "node", [stages.z, stages.p], [stages.running_cost.value, stages.terminal_cost.value, rows.value]
        )
        running, terminal, values = node(z, p)
        following, integral = interval_function(stages)(z[:nx, :-1], z[nx:, :-1], p[:, :-1])
        cost, gaps = ca.sum2(running[:-1] + integral) + terminal[-1], following - z[:nx, 1:]
        costates, multipliers = ca.MX.sym("costates", gaps.shape), ca.MX.sym("multipliers", values.shape)
        gradient = ca.gradient(cost + ca.dot(costates, gaps) + ca.dot(multipliers, values), z)
        self._terms = ca.Function("terms", [z, costates, multipliers, p], [cost, gaps, values, gradient])
        self._limits = ca.Function("limits", [stages.p], [rows.lower, rows.upper, rows.l1, rows.l2])
        self._nx = nx

    def check(self, result, p, x0, fixed, tol=1e-6):
        """Asserts the KKT conditions, and that the reported cost is the true one."""
        z, _, y = result.iterate
        cost, gaps, rows, gradient = (m.full().T for m in self._terms(*(a.T for a in result.iterate), p.T))
        lower, upper, l1, l2 = (m.full().T for m in self._limits(p.T))
        gradient[0, : self._nx][fixed] = 0
        assert np.array_equal(z[0, : self._nx][fixed], x0[fixed])
        assert np.abs(gradient).max() <= tol
        assert np.abs(gaps).max() <= tol

        violation, hard = np.maximum(0, np.maximum(lower - rows, rows - upper)), np.isinf(l1)
        assert violation[hard].max(initial=0) <= tol
        room = np.where(y > 0, upper - rows, np.where(y < 0, rows - lower, 0))
        assert (np.abs(y) * np.where(np.isinf(room), 1, room)).max(initial=0) <= tol
        unpaid = (l1 + l2 * violation - np.abs(y))[~hard]
        assert unpaid.min(initial=0) >= -tol
        assert (unpaid * np.minimum(1, violation[~hard])).max(initial=0) <= tol
        charges = np.sum(l1[~hard] * violation[~hard] + l2[~hard] * violation[~hard] ** 2 / 2)
        assert np.isclose(result.cost, cost.item() + charges, rtol=1e-10, atol=1e-12)
