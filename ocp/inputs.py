"""The arguments of a solve (x0, params and guess), from the user's names to arrays."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import as_stagewise, as_vector
from ocp.solution import Solution
from solvers.arguments import unknown
from solvers.stagewise import Array, Iterate
from transcription.lowering import Lowered
from transcription.model import Model

Params = Mapping[str, Any] | None
Guess = Solution | Mapping[str, Any] | None
Values = tuple[Array, ...]

_UNSET = np.empty(0)


def initial_state(model: Model, x0: Any) -> tuple[Array, NDArray[np.bool_]]:
    """The values of x0, and which of them are given."""
    if x0 is not None and not isinstance(x0, Mapping):
        return as_vector(x0, model.nx, "x0"), np.ones(model.nx, dtype=bool)
    values, fixed = np.zeros(model.nx), np.zeros(model.nx, dtype=bool)
    sizes = {state.name: state.size for state in model.states}
    for name, value in (x0 or {}).items():
        if not isinstance(name, str) or name not in sizes:
            raise ValueError(f"In x0: {unknown('state', name, sizes)}")
        values[model.slices[name]] = as_vector(value, sizes[name], f"x0[{name!r}]")
        fixed[model.slices[name]] = True
    return values, fixed


def whole_state(model: Model, x: Any) -> Array:
    """A state of which no part may be left free."""
    if not isinstance(x, Mapping):
        return as_vector(x, model.nx, "The state")
    values, fixed = initial_state(model, x)
    if not fixed.all():
        missing = ", ".join(repr(state.name) for state in model.states if state.name not in x)
        raise ValueError(f"A controller needs the whole state; there is no value for {missing}.")
    return values


def parameter_value(name: str, size: int, horizon: int, value: Any) -> Array:
    if size == 1 and isinstance(value, float) and not math.isnan(value):  # the usual case in a control loop
        return np.array([value])
    return as_stagewise(value, size, (horizon, horizon + 1), f"The parameter {name!r}", finite=False)


class Parameters:
    """Turns `params` into one array for each parameter of a model."""

    def __init__(self, model: Model) -> None:
        self._horizon = model.horizon
        self._places = {parameter.name: (i, parameter.size) for i, parameter in enumerate(model.parameters)}
        self._required = [(i, p.name) for i, p in enumerate(model.parameters) if p.value is None]
        self.declared: Values = tuple(_UNSET if p.value is None else p.value for p in model.parameters)

    def overlay(self, values: Values, params: Params) -> Values:
        """`values` with `params` laid over them. Refuses a result in which a parameter has no value."""
        if params is not None:
            if type(params) is not dict and not isinstance(params, Mapping):
                raise ValueError(f"params must be a dict of values by name, got {params!r:.80}.")
            merged = list(values)
            for name, value in params.items():
                if not isinstance(name, str) or name not in self._places:
                    raise ValueError(unknown("parameter", name, self._places))
                i, size = self._places[name]
                merged[i] = parameter_value(name, size, self._horizon, value)
            values = tuple(merged)
        for i, name in self._required:
            if values[i] is _UNSET:
                raise ValueError(f"The parameter {name!r} has no value: pass params={{{name!r}: ...}}.")
        return values


def initial_iterate(lowered: Lowered, guess: Guess) -> Iterate | None:
    """The engine's starting point, with NaN where the guess says nothing."""
    if guess is None:
        return None
    if isinstance(guess, Solution):
        return _from_solution(lowered, guess)
    if not isinstance(guess, Mapping):
        raise ValueError(f"guess must be a Solution, or a dict of values by name; got {guess!r:.80}.")
    model, iterate = lowered.model, _blank(lowered)
    for name, value in guess.items():
        if not isinstance(name, str) or name not in model.slices:
            raise ValueError(f"In guess: {unknown('state or control', name, model.slices)}")
        columns = model.slices[name]
        counts = (model.horizon + 1,) if columns.start < model.nx else (model.horizon, model.horizon + 1)
        size = columns.stop - columns.start
        iterate.z[:, columns] = as_stagewise(value, size, counts, f"guess[{name!r}]", finite=True)
    return iterate


def _blank(lowered: Lowered) -> Iterate:
    model, stages = lowered.model, lowered.model.horizon + 1
    z = np.full((stages, model.nx + model.nu), np.nan)
    return Iterate(z, np.zeros((model.horizon, model.nx)), np.zeros((stages, len(lowered.rows))))


def _from_solution(lowered: Lowered, solution: Solution) -> Iterate:
    """The solution may be that of another solver, for a problem with the same variables and horizon."""
    model, origin, old = lowered.model, solution._lowered, solution._result.iterate
    if origin is lowered and solution.success:
        return old
    if (origin.model.horizon, origin.model.nx, origin.model.slices) != (model.horizon, model.nx, model.slices):
        raise ValueError(
            f"The guess solves a problem with N = {origin.model.horizon} and the variables "
            f"{list(origin.model.labels)}, not N = {model.horizon} and {model.labels}. Pass a dict of values by name."
        )
    iterate = _blank(lowered)
    np.copyto(iterate.z, old.z, where=np.isfinite(old.z))
    if solution.success:  # the multipliers of a failed solve may be huge, and mislead
        iterate.costates[:] = old.costates
        places = {(row.constraint.name, row.component, row.sign): i for i, row in enumerate(origin.rows)}
        for i, row in enumerate(lowered.rows):
            if (place := places.get((row.constraint.name, row.component, row.sign))) is not None:
                iterate.multipliers[:, i] = old.multipliers[:, place]
    return iterate
