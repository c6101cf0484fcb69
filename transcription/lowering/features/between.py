"""Constraints at evenly spaced points inside each interval, as rows of the stage that begins it.

With an explicit integrator, the state at such a point is an expression: a step of that length. With an implicit one it
is an input, which the equations of a collocation method determine, so that stiff modes stay damped.
"""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from transcription.lowering.features.draft import Draft
from transcription.lowering.rows import RUNNING, Row, Schedule
from transcription.model import Constraint, stack, symbols_in
from transcription.tableaus import collocation

MIN_NODES = 3  # of the collocation, which is its order
MAX_NODES = 5  # of one polynomial; on more that are evenly spaced, it oscillates


class _Path:
    """What moves within an interval, as the column (time, continuous states, algebraic variables)."""

    def __init__(self, draft: Draft) -> None:
        self._draft, continuous = draft, [equation for equation in draft.equations if equation.continuous]
        self._t, self._x, self._a = draft.model.t, stack(e.state for e in continuous), draft.model.algebraic_symbols
        self._length = draft.interval * draft.stretch
        self._rate = self._length * stack(equation.value for equation in continuous)
        self.symbols = stack([self._t, self._x, self._a])

    def points(self, count: int) -> list[ca.SX]:
        if self._draft.tableau.is_implicit:
            return self._collocated(count)
        return [self._stepped(j / (count + 1)) for j in range(1, count + 1)]

    def _point(self, share: float, x: ca.SX, a: ca.SX) -> ca.SX:
        return stack([self._t + share * self._length, x, a])

    def _stepped(self, share: float) -> ca.SX:
        tableau, steps, x = self._draft.tableau, math.ceil(share * self._draft.substeps), self._x
        h = share / steps
        for step in range(steps):
            rates = ca.SX.zeros(x.numel(), len(tableau.b))
            for i, (a, c) in enumerate(zip(tableau.a, tableau.c, strict=True)):
                node = self._point((step + c) * h, x + rates @ (h * ca.DM(a)), self._a)
                rates[:, i] = ca.substitute(self._rate, self.symbols, node)
            x = x + rates @ (h * ca.DM(tableau.b))
        return self._point(share, x, self._a)

    def _collocated(self, count: int) -> list[ca.SX]:
        """The inputs are changes since the stage, so that their default of zero is a good guess."""
        draft, nx, stride = self._draft, self._x.numel(), math.ceil(MIN_NODES / count)
        spacing, numbers = 1 / ((count + 1) * stride), np.arange(1, count * stride + 1)
        points, before = list[ca.SX](), ca.SX.zeros(nx)
        for piece in np.array_split(numbers, math.ceil(numbers.size / MAX_NODES)):
            changes = [ca.SX.sym(f"change by {n * spacing:.3g} dt", self.symbols.numel() - 1) for n in piece]
            parts = [ca.vertsplit(change, [0, nx, change.numel()]) for change in changes]
            nodes = [self._point(n * spacing, self._x + x, self._a + a) for n, (x, a) in zip(piece, parts, strict=True)]
            rates = ca.horzcat(*(ca.substitute(self._rate, self.symbols, node) for node in nodes))
            weights = collocation(np.arange(1, piece.size + 1) / piece.size).a
            for change, (x, _), node, a in zip(changes, parts, nodes, weights, strict=True):
                defect = x - before - rates @ (piece.size * spacing * ca.DM(a))
                equations = stack([defect, ca.substitute(draft.residual, self.symbols, node)])
                draft.controls += ca.vertsplit(change)
                draft.add_rows(Constraint.hard("the dynamics", equations, 0, 0, "between="), RUNNING, hidden=True)
            points, before = points + nodes, parts[-1][0]
        return points[stride - 1 :: stride]


def add_points_between(draft: Draft) -> None:
    if not any(row.constraint.between for row in draft.rows):
        return
    path, points = _Path(draft), dict[int, list[ca.SX]]()
    for row in list(draft.rows):
        count, parts = row.constraint.between, [row.value, row.lower, row.upper]
        is_a_copy = row.schedule.listed != row.constraint.at  # for another stage than those stated
        if not count or is_a_copy or not symbols_in(stack(parts)) & symbols_in(path.symbols):
            continue
        if count not in points:
            points[count] = path.points(count)
        schedule = _intervals_of(draft, row)
        for point in points[count]:
            value, lower, upper = ca.substitute(parts, [path.symbols], [point])
            draft.rows.append(replace(row, value=value, lower=lower, upper=upper, schedule=schedule, is_bound=False))


def _intervals_of(draft: Draft, row: Row) -> Schedule:
    listed = row.constraint.at
    return RUNNING if listed is None else Schedule(listed=draft.model.intervals_within(listed, row.value))
