"""What an estimator believes of (x, unknowns) before its first measurement."""

from collections.abc import Mapping

import numpy as np

from ocp.arguments.inputs import whole_state
from ocp.arrays import as_vector
from ocp.estimation.kalman import Belief
from ocp.estimation.noise import independent, named_factor
from ocp.labels import as_dict, value_of
from transcription.model import Model


def prior_of_unknowns(
    stated: Model, plant: Model, spreads: Mapping[str, object], params: Mapping[str, object]
) -> Belief:
    """Each lies around its value in `params` or in the problem. The state is left to `with_state`."""
    guesses = {v.name: np.zeros(v.size) if v.guess is None else v.guess for v in stated.constants}
    values = {
        **guesses,
        **{p.name: None if p.value is None else p.shaped(p.value) for p in stated.parameters},
        **params,
    }
    if missing := [name for name in spreads if values[name] is None]:
        raise ValueError(f"The unknown {missing[0]!r} has no value to start from: give it one in params=.")
    means = [value_of(v, values[v.name], f"The value of {v.name!r}") for v in plant.constants]
    factor = independent(np.zeros((plant.nx, plant.nx)), named_factor(spreads, plant.constants, "name", "unknown"))
    return Belief(np.concatenate([np.zeros(plant.nx), *means]), factor)


def with_state(prior: Belief, plant: Model, x0: object, uncertainty: object) -> Belief:
    """A copy with another mean or spread of the state; None keeps the present one."""
    (mean, factor), nx = (array.copy() for array in prior), plant.nx
    x0 = as_dict(x0, plant.states, "x0", plant.labels)
    if isinstance(x0, Mapping) and (missing := [s.name for s in plant.states if s.name not in x0]):
        raise ValueError(f"x0 has no value for {', '.join(map(repr, missing))}.")
    if x0 is not None:
        mean[:nx] = whole_state(plant, x0) if isinstance(x0, Mapping) else as_vector(x0, nx, "x0")
    if uncertainty is not None:
        factor[:nx, :nx] = named_factor(uncertainty, plant.states, "state", "uncertainty")
    return Belief(mean, factor)
