"""The stage form as one sparse nonlinear program: multiple shooting."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from solvers.kkt.structure import StageStructure
from solvers.nlp.problem import NLP, Point
from solvers.stagewise import Iterate
from solvers.tuning import VALUE_ROUNDING
from solvers.types import Array, Indices
from transcription.shooting.stage_functions import Entries, Horizon


class Pattern(NamedTuple):
    """What decides the form of the cost and the rows, apart from the numbers in them."""

    in_use: NDArray[np.bool_]  # (N + 1, nx + nu): which entries of z are variables
    is_row: NDArray[np.bool_]  # (N + 1, nx + rows): which constraints of a stage are rows
    slack_row: Indices
    slack_sign: Array


class Shooting:
    """For one table of data. The variables are x_0, u_0, ..., x_N, and then two slacks for each soft row.

    The rows are, stage by stage, the dynamics and the rows that hold there. Hard rows that are plain variables
    become bounds. A soft row reads  lower <= h + slack below - slack above <= upper.
    """

    has_gauss_newton = True

    def __init__(self, horizon: Horizon, p: Array, fixed: NDArray[np.bool_]) -> None:
        self.horizon, self.data, self.limits, self.fixed = horizon, horizon.data(p), horizon.limits(p), fixed.copy()
        N, nx, nu, _, rows = horizon.sizes
        self._x0 = np.full(nx, np.nan)  # of the latest NLP
        lower, upper, l1, l2 = self.limits
        self._bounded = np.array(horizon.stages.rows.bounded, dtype=np.intp)
        holds, soft = np.isfinite(lower) | np.isfinite(upper), np.isfinite(l1)
        self._is_bound = ~soft & (np.arange(rows) < self._bounded.size)
        running = np.arange(N + 1)[:, None] < N

        self._in_use = running | (np.arange(nx + nu) < nx) | (np.arange(nx + nu)[::-1] < horizon.stages.terminal_inputs)
        self._is_row = np.hstack([np.repeat(running, nx, axis=1), holds & ~self._is_bound])
        self._column, self._row = _numbered(self._in_use), _numbered(self._is_row)
        self._nz, self._m = int(self._in_use.sum()), int(self._is_row.sum())

        self._soft = soft & holds
        self._slack_row = np.tile(self._row[:, nx:][self._soft], 2)
        self._slack_sign = np.repeat([1.0, -1.0], self._soft.sum())
        self._l1, self._l2 = np.tile(l1[self._soft], 2), np.tile(l2[self._soft], 2)
        self._slacks = self._nz + np.arange(self._slack_row.size)
        self._n = self._nz + self._slacks.size
        self._dynamics, self._defined = self._row[:-1, :nx].ravel(), self._column[1:, :nx].ravel()

        # For each variable, the tightest of its bounds.
        self.lower_bounds, self.upper_bounds = (np.full(self._in_use.shape, sign * np.inf) for sign in (-1, 1))
        for i, j in enumerate(self._bounded):
            hard = self._is_bound[:, i]
            self.lower_bounds[hard, j] = np.maximum(self.lower_bounds[hard, j], lower[hard, i])
            self.upper_bounds[hard, j] = np.minimum(self.upper_bounds[hard, j], upper[hard, i])
        # Two bounds that cross by rounding alone meet.
        meet = np.isclose(self.lower_bounds, self.upper_bounds, rtol=VALUE_ROUNDING, atol=0)
        self.lower_bounds[meet] = self.upper_bounds[meet]

    @property
    def pattern(self) -> Pattern:
        return Pattern(self._in_use, self._is_row, self._slack_row, self._slack_sign)

    @property
    def slack_weights(self) -> tuple[Array, Array]:
        """The linear and the quadratic one of each slack."""
        return self._l1, self._l2

    def nlp(self, x0: Array) -> NLP:
        nx, nu = self.horizon.sizes.nx, self.horizon.sizes.nu
        lb, ub, self._x0 = self.lower_bounds.copy(), self.upper_bounds.copy(), x0.copy()
        # A bound that is asked for at stage 0 and that x0 violates leaves the limits crossed.
        lb[0, :nx][self.fixed] = np.maximum(lb[0, :nx], x0)[self.fixed]
        ub[0, :nx][self.fixed] = np.minimum(ub[0, :nx], x0)[self.fixed]
        l, u = (np.pad(limit, ((0, 0), (nx, 0)))[self._is_row] for limit in self.limits[:2])

        # Without an l1 weight one free slack serves both sides; at zero its bound would be degenerate.
        needed = np.isfinite(np.where(self._slack_sign > 0, l[self._slack_row], u[self._slack_row]))
        needed = np.where(self._l1 > 0, needed, self._slack_sign < 0)
        slack_lb, slack_ub = np.where(needed & (self._l1 == 0), -np.inf, 0), np.where(needed, np.inf, 0)

        (row_stage, row_kind), (stage, kind) = np.nonzero(self._is_row), np.nonzero(self._in_use)
        defines = np.full(self._m, -1)
        defines[self._dynamics] = self._defined
        structure = StageStructure(stage, row_stage, defines).with_inputs(row_stage[self._slack_row])
        width = self._is_row.shape[1]
        kinds = np.concatenate([row_kind, width + kind, width + nx + nu + row_kind[self._slack_row]])
        bounds = np.append(lb[self._in_use], slack_lb), np.append(ub[self._in_use], slack_ub)
        nominal = np.array(self.horizon.stages.nominal or [0.0] * (nx + nu))[kind]
        nominal, durations = np.pad(nominal, (0, self._slacks.size)), self.horizon.stages.durations
        return NLP(self, l, u, *bounds, structure, kinds, nominal, slacks=self._slacks.size, durations=durations)

    def point(self, iterate: Iterate) -> Point:
        """With the slacks that its violations need."""
        z, costates, multipliers = iterate
        lower, upper = self.limits.lower, self.limits.upper
        multipliers = np.where(np.isfinite(np.where(multipliers > 0, upper, lower)), multipliers, 0)
        y = np.hstack([np.pad(costates, ((0, 1), (0, 0))), multipliers])[self._is_row]
        on_bounds = np.zeros(z.shape)
        np.add.at(on_bounds.T, self._bounded, (multipliers * self._is_bound).T[: self._bounded.size])

        below, above = (side[self._soft] for side in self._violations(z))
        quadratic = self._l1[: below.size] == 0
        slacks = np.nan_to_num(np.append(below * ~quadratic, above - below * quadratic))
        on_slacks = np.minimum(0, -(self._l1 + self._l2 * slacks + self._slack_sign * y[self._slack_row]))
        return Point(
            np.append(z[self._in_use], slacks), y, np.append(on_bounds[self._in_use], on_slacks * (self._l1 > 0))
        )

    def first_controls(self, per_variable: Array) -> Array:
        return per_variable[self._column[0, self.horizon.sizes.nx :]]

    def iterate(self, point: Point) -> Iterate:
        nx, on_rows = self.horizon.sizes.nx, self._spread(point.y, self._is_row)
        multipliers, on_bounds = on_rows[:, nx:].copy(), self._spread(point.z, self._in_use)
        on_bounds[0, :nx][self.fixed] = 0
        for i, j in enumerate(self._bounded):  # a bound's multiplier goes to the first of the tightest rows
            at_upper, at_lower = (on_bounds[:, j] > 0), (on_bounds[:, j] < 0)
            at_upper &= self.limits.upper[:, i] == self.upper_bounds[:, j]
            at_lower &= self.limits.lower[:, i] == self.lower_bounds[:, j]
            own = self._is_bound[:, i] & (at_upper | at_lower)
            multipliers[own, i], on_bounds[own, j] = on_bounds[own, j], 0
        return Iterate(self._spread(point.x, self._in_use), on_rows[:-1, :nx].copy(), multipliers)

    def cost(self, z: Array) -> float:
        """With the charges for the violations that z really has."""
        violation = np.add(*self._violations(z))[self._soft]
        charges = (self.limits.l1[self._soft] + self.limits.l2[self._soft] * violation / 2) @ violation
        return float(self.horizon.values(z, self.data)[0].sum() + charges)

    def hard_violations(self, z: Array) -> Array:
        """Of each row, summed over the stages at which it is hard."""
        is_hard = self._is_bound | (self._is_row[:, self.horizon.sizes.nx :] & ~self._soft)
        return np.asarray(np.where(is_hard, np.add(*self._violations(z)), 0).sum(axis=0))

    def has_finite_slopes(self, z: Array) -> bool:
        gradient = self.horizon.gradient(z, self.data)[0][self._in_use]
        jacobian = self._entries(self.horizon.jacobian, self._row, z, self.data)[0]
        return bool(np.isfinite(gradient).all() and np.isfinite(jacobian).all())

    def values(self, x: Array) -> tuple[float, Array]:
        cost, constraints = self.horizon.values(self._spread(x, self._in_use), self.data)
        rows, slacks = constraints[self._is_row], x[self._nz :]
        rows[self._dynamics] -= x[self._defined]
        np.add.at(rows, self._slack_row, self._slack_sign * slacks)
        return float(cost.sum() + (self._l1 + self._l2 * slacks / 2) @ slacks), rows

    def derivatives(self, x: Array) -> tuple[Array, sp.csr_array]:
        z = self._spread(x, self._in_use)
        gradient = np.append(self.horizon.gradient(z, self.data)[0][self._in_use], self._l1 + self._l2 * x[self._nz :])
        gradient[self._is_needless(z, gradient, np.arange(self._n))] = 0
        data, rows, columns = self._entries(self.horizon.jacobian, self._row, z, self.data)
        data[self._is_needless(z, data, columns)] = 0
        data = np.concatenate([data, -np.ones(self._dynamics.size), self._slack_sign])
        rows, columns = np.r_[rows, self._dynamics, self._slack_row], np.r_[columns, self._defined, self._slacks]
        return gradient, sp.csr_array((data, (rows, columns)), shape=(self._m, self._n))

    def hessian(self, x: Array, y: Array) -> sp.csc_array:
        return self._curvature(self.horizon.exact_hessian, x, y)

    def hessian_if_any(self, x: Array, y: Array) -> sp.csc_array | None:
        return self._curvature(self.horizon.exact_hessian, x, y) if self.horizon.has_exact_hessian else None

    def gauss_newton(self, x: Array, y: Array | None = None) -> sp.csc_array:
        return self._curvature(self.horizon.gauss_newton, x, np.zeros(self._m) if y is None else y)

    def _curvature(self, entries: Entries, x: Array, y: Array) -> sp.csc_array:
        z, multipliers = self._spread(x, self._in_use), self._spread(y, self._is_row)
        data, rows, columns = self._entries(entries, self._column, z, self.data, multipliers)
        data[self._is_needless(z, data, rows) | self._is_needless(z, data, columns)] = 0
        places = np.append(rows, self._slacks), np.append(columns, self._slacks)
        return sp.csc_array((np.append(data, self._l2), places), shape=(self._n, self._n))

    def _is_needless(self, z: Array, derivatives: Array, by: Indices) -> NDArray[np.bool_]:
        """Which derivatives are not finite, but by a fixed state that is at x0 already, so that no step moves it."""
        singular = ~np.isfinite(derivatives)
        if not singular.any():
            return singular
        return singular & np.isin(by, np.flatnonzero(self.fixed & (z[0, : self._x0.size] == self._x0)))

    def _entries(self, entries: Entries, numbers: Indices, *arguments: Array) -> tuple[Array, Indices, Indices]:
        rows, columns = numbers[:, entries.rows], self._column[:, entries.columns]
        kept = (rows >= 0) & (columns >= 0)
        return entries.function(*arguments)[0][kept], rows[kept], columns[kept]

    def _violations(self, z: Array) -> tuple[Array, Array]:
        rows = self.horizon.values(z, self.data)[1][:, self.horizon.sizes.nx :]
        return np.maximum(0, self.limits.lower - rows), np.maximum(0, rows - self.limits.upper)

    @staticmethod
    def _spread(flat: Array, mask: NDArray[np.bool_]) -> Array:
        table = np.zeros(mask.shape)
        table[mask] = flat[: mask.sum()]
        return table


def _numbered(mask: NDArray[np.bool_]) -> Indices:
    """Counts the set entries row by row; the others get -1."""
    return np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
