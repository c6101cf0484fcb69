"""The continuous dynamics of an interval, integrated with error control by SUNDIALS, stiff or not."""

import io
import threading
from contextlib import redirect_stderr
from typing import NamedTuple

import casadi as ca
import numpy as np

from solvers.types import Array
from transcription.model import picked
from transcription.numeric import Numeric
from transcription.stages import Flow

TOLERANCE = 1e-10  # of each step, relative to the sizes that the caller gives
MIN_SIZE = 1e-3  # of a state's value or unit; with less, the integrator would follow rounding
MAX_STEPS = 20_000  # from one point to the next; dynamics that need more chatter or blow up

_lock = threading.Lock()  # all threads share stderr


class Path(NamedTuple):
    """At evenly spaced points of each interval, the last of which is its end. NaN where the integration failed."""

    change: Array  # (intervals, points, nx) of the states
    algebraic: Array  # (intervals, points, na)


class TrueFlow:
    """The unknowns are the changes of the states in units of their sizes, so offsets and units have no say."""

    def __init__(self, z: ca.SX, p: ca.SX, flow: Flow, points: int) -> None:
        nx, na = flow.rate.numel(), flow.algebraic.numel()
        change, size, inner = ca.SX.sym("change", nx), ca.SX.sym("size", z.numel()), ca.SX.sym("inner", na)
        starts = list(flow.algebraic_start)
        algebraic = picked(z, starts) + picked(size, starts) * inner
        old, new = ca.vertcat(z[:nx], flow.algebraic), ca.vertcat(z[:nx] + size[:nx] * change, algebraic)
        rate, residual = ca.substitute([ca.densify(flow.rate), ca.densify(flow.residual)], [old], [new])
        dae = {"t": flow.tau, "x": change, "p": ca.vertcat(z, p, size), "ode": rate / size[:nx]}
        dae |= {"z": inner, "alg": residual} if na else {}
        options = {"abstol": TOLERANCE, "reltol": TOLERANCE, "max_num_steps": MAX_STEPS, "fsens_err_con": False}
        options |= {"disable_internal_warnings": True, "show_eval_warnings": False}
        shares = np.linspace(0, 1, points + 1)[1:].tolist()
        integrator = ca.integrator("true_flow", "idas" if na else "cvodes", dae, 0.0, shares, options)
        data = ca.MX.sym("data", dae["p"].numel())
        found = integrator(p=data)
        self._integrate = Numeric(ca.Function("path", [data], [found["xf"], ca.densify(found["zf"])]))
        self._shapes, self._starts = ((points, nx), (points, na)), starts

    def __call__(self, z: Array, p: Array, size: Array) -> Path:
        """z and p have a row for each interval. `size` is positive, and typical of the changes of each entry of z."""
        change, algebraic = (np.full((len(z), *shape), np.nan) for shape in self._shapes)
        with _lock, redirect_stderr(io.StringIO()):  # where CasADi prints the arguments of a call that fails
            for k in np.flatnonzero(np.isfinite(z).all(axis=1)):
                try:
                    found = self._integrate(np.concatenate([z[k], p[k], size]))
                except RuntimeError:
                    continue
                change[k], algebraic[k] = (part.reshape(shape) for part, shape in zip(found, self._shapes, strict=True))
        return Path(change * size[: change.shape[2]], z[:, None, self._starts] + algebraic * size[self._starts])
