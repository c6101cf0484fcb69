"""Where a solve in Python starts: from a guess, or from the last plan. The rules are those of the native engine."""

import numpy as np
from numpy.typing import NDArray

from solvers.stagewise import Iterate
from solvers.tuning import MAX_SIMULATED_GROWTH, MIN_SIMULATED_RISE
from solvers.types import Array, Indices
from transcription.shooting.program import Shooting


def complete_guess(shooting: Shooting, x0: Array, guess: Iterate | None) -> Iterate:
    """The guess with x0 in place, and defaults for its NaNs."""
    horizon, nx = shooting.horizon, shooting.horizon.sizes.nx
    shapes = horizon.sizes.iterate_shapes
    guess = guess or Iterate(np.full(shapes[0], np.nan), np.zeros(shapes[1]), np.zeros(shapes[2]))
    missing, lower, upper = np.isnan(guess.z), shooting.lower_bounds, shooting.upper_bounds
    z = np.where(missing, np.clip(0, lower, upper), guess.z)
    z[0, :nx] = np.where(shooting.fixed, x0, z[0, :nx])

    # Each control takes one Newton step on its own cost, which finds the reference of a tracking term.
    slope, curvature = horizon.first_cost_derivatives(z[0], shooting.data[0])
    with np.errstate(all="ignore"):
        newton = z[0] - slope[0] / curvature[0]
    best = np.where((curvature[0] > 0) & np.isfinite(newton), newton, z[0])
    z[:, nx:] = np.clip(np.where(missing, best, z), lower, upper)[:, nx:]

    unknown = missing & (np.arange(z.shape[1]) < nx)
    held = np.where(unknown, z[0], z)
    largest = MAX_SIMULATED_GROWTH * max(1, np.abs(z[0]).max())
    for k in np.flatnonzero(missing[1:, :nx].any(axis=1)):
        x_next = horizon.x_next(z[k], shooting.data[k])[0][0]
        if not (np.abs(x_next[missing[k + 1, :nx]]) <= largest).all():
            return guess._replace(z=held)
        z[k + 1, :nx] = np.where(missing[k + 1, :nx], x_next, z[k + 1, :nx])
    with np.errstate(all="ignore"):
        return guess._replace(z=held if _is_better_held(shooting, z, held, unknown) else z)


def least_guess(shooting: Shooting, guess: Iterate | None) -> Iterate | None:
    """That of the free initial states alone, such as a duration. None if the guess says no more anyway."""
    nx = shooting.fixed.size
    if guess is None or np.isnan(np.delete(guess.z, np.flatnonzero(~shooting.fixed), axis=1)).all():
        return None
    z = np.full(guess.z.shape, np.nan)
    z[0, :nx] = guess.z[0, :nx]
    return guess._replace(z=z)


def _is_better_held(shooting: Shooting, simulated: Array, held: Array, unknown: NDArray[np.bool_]) -> bool:
    """Whether the simulation runs away, as a robot falls, so that the state held at x0 is the better start.

    Each gap of the held state changes the cost, and would do so again at all later stages: N / 2 of them on average.
    With twice that as the price of its gaps, the held state must be cheaper, and violate no row more. Only costs are
    compared with costs, and each row with itself, so units and offsets have no say.
    """
    if np.array_equal(simulated, held):
        return False
    horizon, nx, cost = shooting.horizon, shooting.horizon.sizes.nx, shooting.cost(held)
    rise = shooting.cost(simulated) - cost
    if not rise > MIN_SIMULATED_RISE * abs(cost):
        return False
    if not (shooting.hard_violations(held) <= shooting.hard_violations(simulated)).all():
        return False
    moved = held.copy()
    moved[1:, :nx] = np.where(unknown[1:, :nx], horizon.values(held, shooting.data)[1][:-1, :nx], held[1:, :nx])
    # A singular x0, such as an empty tank, does no harm at stage 0 alone.
    return rise > horizon.sizes.horizon * abs(shooting.cost(moved) - cost) and shooting.has_finite_slopes(held)


def with_clipped_controls(shooting: Shooting, plan: Iterate) -> Iterate:
    """The bounds may have moved under a shifted plan."""
    nx, z = shooting.horizon.sizes.nx, plan.z.copy()
    z[:, nx:] = np.clip(z, shooting.lower_bounds, shooting.upper_bounds)[:, nx:]
    return plan._replace(z=z)


def shifted(plan: Iterate, source: Indices) -> Iterate:
    """The plan one sampling instant later, when stage k starts from stage source[k]."""
    (horizon, nx), z = plan.costates.shape, plan.z[source]
    # The last stage has no controls to pass on, and its multipliers answer the terminal cost.
    running = np.append(np.minimum(source[:-1], horizon - 1), source[-1])
    z[:, nx:] = plan.z[running, nx:]
    return Iterate(z, plan.costates[source[1:] - 1], plan.multipliers[running])
