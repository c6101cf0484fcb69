"""Natural units of a problem, from which regularisation and penalties take their sizes."""

from dataclasses import dataclass

import numpy as np

from solvers.nlp.optimality import Linearisation
from solvers.nlp.problem import NLP
from solvers.stagewise import Array

FARTHEST_OFFSET = 100


@dataclass(frozen=True, eq=False)
class Scaling:
    cost: float
    stiffness: Array
    """Cost per squared unit, of the rows and then the variables."""

    @property
    def size(self) -> Array:
        """A typical value of each."""
        return np.sqrt(self.cost / self.stiffness)


def largest_of_kind(nlp: NLP, values: Array, part: slice = slice(None)) -> Array:
    """For each of the rows and variables in `part`, the largest of the non-negative values among its kind."""
    if nlp.kinds is None:
        return values
    kinds = nlp.kinds[part]
    largest = np.zeros(kinds.max(initial=0) + 1)
    np.maximum.at(largest, kinds, values)
    return largest[kinds]


def natural_scaling(at: Linearisation, curvature: Array) -> Scaling:
    """`curvature` is the Hessian's diagonal."""
    nlp, rows, variables = at.nlp, slice(at.nlp.m), slice(at.nlp.m, None)
    magnitude, slope, curvature = (
        largest_of_kind(nlp, np.abs(values), variables) for values in (at.point.x, at.gradient, curvature)
    )
    # A value that is far larger than its distance from the cost's minimum is an offset, and is not at stake.
    distance = np.divide(slope, curvature, out=np.full(nlp.n, np.inf), where=curvature > 0)
    magnitude = np.minimum(magnitude, FARTHEST_OFFSET * np.maximum(1, distance))
    # A variable counts as of size one unless it is larger, or so heavily weighted that this would cost far more than
    # is at stake now, or its bounds leave it less room or far more.
    at_stake = max(1, ((curvature * magnitude + slope) * magnitude).max())
    size, room = np.maximum(magnitude, np.sqrt(at_stake / np.maximum(curvature, at_stake))), (nlp.ub - nlp.lb) / 2
    room = largest_of_kind(nlp, np.where(np.isfinite(room), room, 0), variables)
    size = np.where(room > 0, np.minimum(room, np.minimum(np.sqrt(room * size), 100 * size)), size)
    if nlp.nominal is not None:
        size = np.where(nlp.nominal > 0, nlp.nominal, size)

    # The unit of cost is the geometric mean of what the variables have at stake.
    stake = (curvature * size + slope) * size
    stake = stake[stake > 1e-10 * stake.max()]
    cost = float(np.exp(np.log(stake).mean())) if stake.size else 1.0
    stiffness = np.maximum(curvature, cost / size**2)

    # Near a stationary point of a row its gradient says nothing about its size, but its violation does.
    compliance = np.maximum(at.jacobian.power(2) @ (1 / stiffness), nlp.violation(at.values)[rows] ** 2 / cost)
    compliance = largest_of_kind(nlp, compliance, rows)
    return Scaling(cost, np.concatenate([1 / np.where(compliance > 1e-100, compliance, 1 / cost), stiffness]))
