"""The arguments of a solve (x0, u_prev and params), from the user's names to arrays."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ocp.arrays import as_filled, as_vector
from ocp.forecasts import Forecast, Stages, parameter_value
from ocp.labels import as_dict, is_labelled, value_of
from ocp.modelling.symbols import key_name
from ocp.types import ByName
from solvers.arguments import unknown
from solvers.types import Array
from transcription.lowering.lowered import Lowered
from transcription.model import Model

Params: TypeAlias = ByName | None
Values = tuple[Array, ...]

UNSET = np.empty(0)  # the value of a parameter that has none


def initial_state(lowered: Lowered, x0: object, u_prev: object = None) -> tuple[Array, NDArray[np.bool_]]:
    """x0 of the stage form, and which of it is given."""
    model = lowered.model
    return lowered.whole_start(*_given_state(model, x0), previous_input(model, u_prev))


def previous_input(model: Model, u_prev: object) -> Array:
    """From a vector, one number for all, or a dict that names each control. The default is zero."""
    if u_prev is None:
        return np.zeros(model.nu)
    if is_labelled(u_prev):
        u_prev = as_dict(u_prev, model.controls, "u_prev", model.labels)
    if type(u_prev) is np.ndarray or not isinstance(u_prev, Mapping):
        return as_filled(u_prev, model.nu, "u_prev")
    controls = {control.name: control for control in model.controls}
    for name in u_prev:
        if name not in controls:
            raise ValueError(f"In u_prev: {unknown('control', name, controls)}")
    if missing := [repr(name) for name in controls if name not in u_prev]:
        raise ValueError(f"u_prev has no value for {', '.join(missing)}.")
    return np.concatenate([[], *(value_of(v, u_prev[name], f"u_prev[{name!r}]") for name, v in controls.items())])


def _given_state(model: Model, x0: object) -> tuple[Array, NDArray[np.bool_]]:
    """The values of x0, and which of them are given."""
    x0 = as_dict(x0, model.states, "x0", model.labels)
    if x0 is not None and not isinstance(x0, Mapping):
        return as_vector(x0, model.nx, "x0"), np.ones(model.nx, dtype=bool)
    values, fixed = np.zeros(model.nx), np.zeros(model.nx, dtype=bool)
    states = {state.name: state for state in model.states}
    for name, value in (x0 or {}).items():
        if not isinstance(name, str) or name not in states:
            raise ValueError(f"In x0: {unknown('state', name, states)}")
        values[model.slices[name]] = value_of(states[name], value, f"x0[{name!r}]")
        fixed[model.slices[name]] = True
    return values, fixed


def whole_state(model: Model, x: object) -> Array:
    """A state of which no part may be left free."""
    if type(x) is np.ndarray or not isinstance(x := as_dict(x, model.states, "the state", model.labels), Mapping):
        return as_vector(x, model.nx, "The state")
    values, fixed = _given_state(model, x)
    if not fixed.all():
        missing = ", ".join(repr(state.name) for state in model.states if state.name not in x)
        raise ValueError(f"A controller needs the whole state; there is no value for {missing}.")
    return values


def stages_of(model: Model, start: float = 0.0, sampling_time: float | None = None) -> Stages:
    """A free duration has known stages only in closed loop, where they are those of the last good plan."""
    if model.has_free_phases:
        return Stages(model.grid, start, known=False)
    if model.free_duration and sampling_time is not None:
        return Stages(np.arange(model.horizon + 1, dtype=np.float64) * sampling_time, start)
    return Stages(model.grid, start, not model.free_duration)


class Parameters:
    """Turns `params` into one array for each parameter of a model."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._numbers = {parameter.name: i for i, parameter in enumerate(model.parameters)}
        self._required = [(i, p.name) for i, p in enumerate(model.parameters) if p.value is None]
        self.declared: Values = tuple(UNSET if p.value is None else p.value for p in model.parameters)

    def overlay(self, values: Values, params: Params, start: float = 0.0, sampling_time: float | None = None) -> Values:
        """`values` with `params` laid over them. Refuses a result in which a parameter has no value.

        `start` and `sampling_time` say when the stages are, for values with a time index.
        """
        if params is not None:
            merged = list(values)
            for key, value in self.as_mapping(params).items():
                name = self.name_of(key)
                found = self.read(name, value, start, sampling_time)
                if isinstance(found, Forecast):
                    found = found.at(start, stages_of(self._model, start, sampling_time).grid)
                merged[self._numbers[name]] = found
            values = tuple(merged)
        self.check_complete(values)
        return values

    def as_mapping(self, params: Any) -> Mapping[Any, Any]:
        params = as_dict(params, self._model.parameters, "params")
        if not isinstance(params, Mapping):
            raise ValueError(f"params must be a dict of values by name, got {params!r:.80}.")
        return params

    def name_of(self, key: Any) -> str:
        """From a parameter's name or its symbol."""
        name = key if isinstance(key, str) and key in self._numbers else key_name(key)
        if name in self._model.uncertain:
            raise ValueError(f"The parameter {name!r} has its values from scenarios=, so params cannot set it.")
        if not isinstance(name, str) or name not in self._numbers:
            raise ValueError(unknown("parameter", name, self._numbers))
        return name

    def read(self, name: str, value: object, start: float, sampling_time: float | None) -> Array | Forecast:
        parameter = self._model.parameters[self._numbers[name]]
        return parameter_value(parameter, value, stages_of(self._model, start, sampling_time))

    def check_complete(self, values: Values) -> None:
        for i, name in self._required:
            if values[i] is UNSET:
                raise ValueError(f"The parameter {name!r} has no value: pass params={{{name!r}: ...}}.")
