"""The l1 merit function of SQP: the cost plus weighted violations."""

from collections import deque

import numpy as np

from solvers.nlp.kinds import largest_of_kind
from solvers.nlp.optimality import Linearisation
from solvers.nlp.scaling import Scaling
from solvers.tuning import (
    DESCENT_SHARE,
    MAX_WEIGHT_GROWTH,
    MERIT_MEMORY,
    MERIT_ROUNDING,
    MIN_LARGEST_WEIGHT,
    WEIGHT_FLOOR,
    WEIGHT_MARGIN,
)
from solvers.types import Array


class Merit:
    """Remembers the cost and the violations of the last few iterates, the newest first."""

    def __init__(self, start: Linearisation) -> None:
        self._nlp = start.nlp
        self.weights = np.zeros(start.values.size)
        self._history = deque([(start.cost, start.nlp.violation(start.values))], maxlen=MERIT_MEMORY)
        self._offsets = np.zeros(start.values.size)  # a gap is rounded like its state, however little that moves
        if (structure := start.nlp.structure) is not None:
            dynamics = np.flatnonzero(structure.defines >= 0)
            self._offsets[dynamics] = np.abs(start.point.x[structure.defines[dynamics]])
        self.noise = 0.0  # the part of a value that is lost to rounding

    def value(self, cost: float, values: Array) -> float:
        return cost + float(self.weights @ self._nlp.violation(values))

    @property
    def reference(self) -> float:
        """What a step has to beat. The worst of several values lets good steps through that curvature would cut."""
        return max(cost + float(self.weights @ violation) for cost, violation in self._history) + self.noise

    def remember(self, at: Linearisation) -> None:
        self._history.appendleft((at.cost, self._nlp.violation(at.values)))

    def keep_only(self, *iterates: Linearisation) -> None:
        """The newest last."""
        self._history.clear()
        for at in iterates:
            self.remember(at)

    def adapt(self, multipliers: Array, penalties: Array, scaling: Scaling, rise: float, left: Array) -> None:
        """Set weights under which a step descends that raises the cost by `rise` and leaves the violations `left`.

        A weight never passes its elastic penalty, at which the QP is free to violate the row.
        """
        nlp, size, (cost, violation) = self._nlp, scaling.size, self._history[0]
        can_be_violated = np.isfinite(penalties) | (np.arange(penalties.size) < nlp.m)
        needed = largest_of_kind(nlp, np.abs(multipliers) * can_be_violated)
        unit = scaling.own_cost / size
        floor = WEIGHT_FLOOR * max(MIN_LARGEST_WEIGHT, (needed / unit).max()) * unit
        needed = np.maximum(WEIGHT_MARGIN * needed, floor)
        # Powell's rule: a weight covers its multipliers at once, and follows them down slowly.
        self.weights = np.minimum(penalties, np.maximum(needed, (self.weights + needed) / 2))
        limited = np.isfinite(nlp.lower) | np.isfinite(nlp.upper)
        rounded = float(self.weights[limited] @ np.maximum(size, self._offsets)[limited])
        self.noise = MERIT_ROUNDING * (abs(cost) + scaling.cost + rounded)

        # With negative curvature the multipliers may be too small to outweigh the rise in cost.
        gain = float(self.weights @ (violation - left))
        if gain > self.noise and rise > DESCENT_SHARE * gain:
            self.weights = np.minimum(penalties, self.weights * min(MAX_WEIGHT_GROWTH, rise / (DESCENT_SHARE * gain)))
