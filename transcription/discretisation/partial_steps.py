"""The problem's own integrator over a part of an interval."""

import threading
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from solvers.types import Array
from transcription.discretisation.integrators import integrate
from transcription.numeric import Numeric
from transcription.stages import Stages

_lock = threading.Lock()
_increments: WeakKeyDictionary[Stages, ca.Function] = WeakKeyDictionary()


def increment_function(stages: Stages) -> ca.Function:
    """(z, p, begin, share) -> what x changes continuously over a share of the interval, from x at the share `begin`."""
    with _lock:
        if stages not in _increments:
            begin, share, change = ca.SX.sym("begin"), ca.SX.sym("share"), ca.SX.zeros(stages.x.numel())
            if stages.interval is not None:
                length, part = stages.p[stages.interval], ca.SX(stages.p)
                part[stages.interval] = share * length
                if stages.time is not None:
                    part[stages.time] += begin * length
                at_once = ca.substitute(stages.transition, length, ca.SX(0))
                change = ca.substitute(integrate(stages).x_next - at_once, stages.p, part)
            _increments[stages] = ca.Function("increment", [stages.z, stages.p, begin, share], [ca.densify(change)])
        return _increments[stages]


def advanced(stages: Stages, z: Array, p: Array, share: Array, begin: float = 0.0) -> Array:
    """Each row of z, with the states that its share of the interval leads to."""
    moved, nx = z.copy(), stages.x.numel()
    if (moving := np.flatnonzero(share)).size:
        increment = Numeric(increment_function(stages), moving.size)
        moved[moving, :nx] += increment(z[moving], p[moving], np.full(moving.size, begin), share[moving])[0]
    return moved
