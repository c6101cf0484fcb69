"""Whether an explicit integrator is unstable on modes that decay."""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ocp.settings import Settings
from transcription.lowering.readback import along, stage_times
from transcription.lowering.statement import Piece

MAX_EXAMINED = 50  # stages, since each takes an eigenvalue problem


class Stiffness(NamedTuple):
    time: float
    state: str  # the one that has the largest share in the mode
    rate: float  # of the mode: |λ| times the length of the interval


def find_stiffness(piece: Piece) -> Stiffness | None:
    """At stage 0 or at most stages. Elsewhere it may come from an iterate that is far off, and not from the model."""
    _, lowered, data, (z, _, _) = piece
    flow, stages = lowered.flow, lowered.stages
    if flow is None or flow.tableau.is_implicit:
        return None
    examined = np.unique(np.linspace(0, lowered.horizon - 1, MAX_EXAMINED).astype(int))
    jacobian = ca.substitute(ca.jacobian(flow.rate, stages.x), flow.tau, ca.SX(0))
    table = along([stages.z, stages.p], ca.vec(jacobian.T), z[examined], lowered.layout.table(data)[examined])
    matrices = np.where(np.isfinite(table).all(axis=1, keepdims=True), table, 0).reshape(-1, lowered.nx, lowered.nx)
    modes, vectors = np.linalg.eig(matrices)
    steps = modes.astype(complex) / flow.substeps
    rates = np.abs(modes) * ((steps.real < 0) & (np.abs(steps) > 1) & (flow.tableau.amplification(steps) > 1))
    is_stiff = rates.any(axis=1)
    if not (is_stiff[0] or is_stiff.mean() > 0.5):
        return None
    k = int(is_stiff.argmax())
    mode = int(rates[k].argmax())
    # Participation factors, unlike the entries of an eigenvector, do not depend on units.
    shares = np.abs(vectors[k, :, mode] * np.linalg.pinv(vectors[k])[mode])
    time = data.time + stage_times(lowered, z)[examined[k]]
    return Stiffness(float(time), lowered.labels[int(shares.argmax())], float(rates[k, mode]))


def explain_stiffness(piece: Piece, settings: Settings) -> str | None:
    if (found := find_stiffness(piece)) is None:
        return None
    return (
        f"The dynamics are stiff: at t = {found.time:g}, a mode of {found.state!r} is {found.rate:.3g} times as fast "
        f'as an interval, so {settings.integrator!r} is unstable. Use integrator="radau", or '
        f"substeps={math.ceil(found.rate)}."
    )
