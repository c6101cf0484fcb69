"""What a simulated controller acts on, in whichever form it is given."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.controller import Controller
from ocp.inputs import Parameters
from ocp.problem import Problem
from solvers.stagewise import Array
from transcription.data import Data
from transcription.integrators import interval_function
from transcription.lowering import lower
from transcription.model import Model
from transcription.tableaus import RK4

SUBSTEPS = 10
"""Of RK4, for a plant given as a problem: its integration error is then 10⁴ times below that of a single step."""


class Plant(NamedTuple):
    advance: Callable[[Array, Array, float, Mapping[str, Any]], Any]
    """(x, u, t, params) -> the next state"""
    own_parameters: frozenset[str] = frozenset()
    """Names in `params` that are not for the controller."""


def as_plant(plant: Any, mpc: Controller) -> Plant:
    if plant is None:
        return Plant(lambda x, u, t, params: mpc._predict(x, u, t))  # the controller has just taken `params`
    if isinstance(plant, Problem):
        return _from_problem(plant._snapshot(), mpc._lowered.model)
    if isinstance(plant, ca.Function):
        _check_function(plant, mpc._nx, mpc._nu)
    if isinstance(plant, Controller) or not callable(plant):
        raise ValueError(
            f"plant must be a function (x, u) -> next x, a CasADi Function or a Problem; got {plant!r:.80}."
        )
    return Plant(lambda x, u, t, params: plant(x.copy(), u.copy()))  # copies, since it may work in place


def _check_function(plant: ca.Function, nx: int, nu: int) -> None:
    sizes = [plant.numel_in(i) for i in range(plant.n_in())], [plant.numel_out(i) for i in range(plant.n_out())]
    if sizes != ([nx, nu], [nx]):
        raise ValueError(f"The plant must map (x[{nx}], u[{nu}]) to the next x[{nx}], got {plant}.")


def _from_problem(plant: Model, model: Model) -> Plant:
    reordered = plant.labels != model.labels and sorted(plant.labels) == sorted(model.labels)
    if (plant.nx, plant.nu) != (model.nx, model.nu) or reordered:
        raise ValueError(
            f"The plant must have the controller's {model.nx} states and {model.nu} controls, in the same order: "
            f"{list(model.labels)}. It has {plant.nx} and {plant.nu}: {list(plant.labels)}."
        )
    lowered = lower(plant, RK4, SUBSTEPS)
    if lowered.stages.flow is not None and not math.isclose(plant.intervals[0], model.intervals[0]):
        raise ValueError(
            f"The plant's dt is {plant.intervals[0]:g}; it must be the controller's, {model.intervals[0]:g}."
        )
    interval, parameters, fixed = interval_function(lowered.stages), Parameters(plant), np.ones(plant.nx, dtype=bool)
    # A declared value is how the plant differs from the model, so `params` must not overwrite it.
    open_names = {parameter.name for parameter in plant.parameters if parameter.value is None}
    current: dict[str, Any] = {}

    def advance(x: Array, u: Array, t: float, params: Mapping[str, Any]) -> Any:
        current.update({name: value for name, value in params.items() if name in open_names})
        data = Data(parameters.overlay(parameters.declared, current), fixed, t)
        return interval(x, u, lowered.layout.table(data)[0])[0]

    return Plant(advance, frozenset(open_names - {parameter.name for parameter in model.parameters}))
