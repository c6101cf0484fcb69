"""One interval of a simulated plant, with error control.

Fixed steps are quick and can be compiled, so they are tried first, twice with different lengths. Where the two
disagree, as on a stiff model, an adaptive method takes over.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np

from solvers.types import Array
from transcription.discretisation.partial_steps import increment_function
from transcription.discretisation.true_flow import MIN_SIZE, TrueFlow
from transcription.numeric import Numeric
from transcription.stages import Stages

SUBSTEPS = 5  # and twice as many
# The error of the finer steps, relative to a state's change and to its value. Extrapolation removes most of it.
CHANGE_TOLERANCE, VALUE_TOLERANCE = 1e-6, 1e-9
MIN_TOLERANCE = 1e-14  # the rounding in the rate of a state that rests at zero


def checked_step(stages: Stages) -> ca.SX:
    """The next state, by Richardson's extrapolation. All NaN if its estimate of the error is too large."""
    assert stages.flow is not None
    increment, order = increment_function(stages), 5 if stages.flow.tableau.is_implicit else 4
    first = increment(stages.z, stages.p, 0, 0.5)
    change = first + increment(ca.vertcat(stages.x + first, stages.u), stages.p, 0.5, 0.5)
    error = (change - increment(stages.z, stages.p, 0, 1)) / (2**order - 1)
    allowed = CHANGE_TOLERANCE * ca.fabs(change) + VALUE_TOLERANCE * ca.fabs(stages.x) + MIN_TOLERANCE
    is_accurate = ca.logic_all(ca.fabs(error) < allowed)
    return stages.transition + change + error + ca.if_else(is_accurate, 0, np.nan)


def adaptive_step(stages: Stages) -> Callable[[Array, Array], Array]:
    """(z, p) -> the next state, or NaN."""
    assert stages.flow is not None
    true_flow, nominal = TrueFlow(stages.z, stages.p, stages.flow, 1), np.array(stages.nominal)
    transition = Numeric(ca.Function("transition", [stages.z, stages.p], [stages.transition]))

    def step(z: Array, p: Array) -> Array:
        size = np.maximum(np.abs(z), np.where(nominal > 0, nominal, MIN_SIZE))
        return np.asarray(transition(z, p)[0][0] + true_flow(z[None], p[None], size).change[0, 0])

    return step
