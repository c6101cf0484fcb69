"""What a simulated controller acts on, in whichever form it is given."""

import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.controller import Controller
from ocp.inputs import Parameters, Values
from ocp.problem import Problem
from solvers.stagewise import Array
from transcription.data import Data
from transcription.integrators import interval_function
from transcription.lowered import Lowered
from transcription.lowering import lower
from transcription.model import Model
from transcription.tableaus import RK4, tableau

SUBSTEPS = 10
"""Of RK4, or of Radau for a DAE, in a plant given as a problem: the error is 10⁴ times below that of a single step."""


class Plant(NamedTuple):
    advance: Callable[[Array, Array, float, Mapping[str, Any]], Any]
    """(x, u, t, params) -> the next state"""
    own_parameters: frozenset[str] = frozenset()
    """Names in `params` that are not for the controller."""
    algebraic: Mapping[str, list[Array]] = MappingProxyType({})
    """The values of its algebraic variables, to which each step adds one."""


class _Stepper:
    """The dynamics of a model. Optimised constants are those of the controller's last good plan."""

    def __init__(self, lowered: Lowered, mpc: Controller, u_prev: Array) -> None:
        self._lowered, self._mpc, self._interval = lowered, mpc, interval_function(lowered.stages)
        self._z, self._u_prev, self._started = np.nan_to_num(lowered.declared_guess), u_prev, False
        self._fixed = np.ones(lowered.nx, dtype=bool)
        self.algebraic: dict[str, list[Array]] = {variable.name: [] for variable in lowered.model.algebraics}
        planner = mpc._lowered
        planned = {
            planner.labels[i]: i for i in planner.places(planner.model.constant_symbols) if i != planner.duration
        }
        own = [i for i in lowered.places(lowered.model.constant_symbols) if i != lowered.duration]
        self._constants = {i: planned[lowered.labels[i]] for i in own if lowered.labels[i] in planned}

    def __call__(self, x: Array, u: Array, t: float, values: Values) -> Array:
        lowered, model, mpc, z = self._lowered, self._lowered.model, self._mpc, self._z
        memory = slice(model.nx, model.nx + len(lowered.memory))
        if not self._started:
            first = (
                mpc._engine.x0
                if lowered is mpc._lowered
                else lowered.whole_start(x, self._fixed[: model.nx], self._u_prev)[0]
            )
            z[memory], self._started = first[memory], True
        z[: model.nx], z[lowered.controls] = x, u
        if self._constants and (plan := mpc.solution) is not None and plan.success:
            z[list(self._constants)] = plan._result.iterate.z[0, list(self._constants.values())]
        p = lowered.layout.table(Data(values, self._fixed, t))[0]
        if lowered.duration is not None:
            z[lowered.duration] = mpc._dt * model.horizon
        elif lowered.layout.interval is not None:
            p[lowered.layout.interval] = mpc._dt
        if lowered.algebraic_equations is not None:
            z = self._z = lowered.algebraic_equations.solve(z, p)
            for name, history in self.algebraic.items():
                history.append(z[lowered.named[name]])
        following = self._interval(z[: lowered.nx], z[lowered.nx :], p)[0].full().ravel()
        z[memory] = following[memory]
        return np.asarray(following[: model.nx])


def as_plant(plant: Any, mpc: Controller, u_prev: Array) -> Plant:
    if plant is None:
        step = _Stepper(mpc._lowered, mpc, u_prev)
        # The controller has just taken `params`.
        return Plant(lambda x, u, t, params: step(x, u, t, mpc._values), algebraic=step.algebraic)
    if isinstance(plant, Problem):
        return _from_problem(plant._snapshot(), mpc, u_prev)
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


def _from_problem(plant: Model, mpc: Controller, u_prev: Array) -> Plant:
    model = mpc._lowered.model
    reordered = plant.labels != model.labels and sorted(plant.labels) == sorted(model.labels)
    if (plant.nx, plant.nu) != (model.nx, model.nu) or reordered:
        raise ValueError(
            f"The plant must have the controller's {model.nx} states and {model.nu} controls, in the same order: "
            f"{list(model.labels)}. It has {plant.nx} and {plant.nu}: {list(plant.labels)}."
        )
    lowered = lower(plant, tableau("radau") if plant.algebraics else RK4, SUBSTEPS)
    timed = plant.integrates and not (plant.free_duration or model.free_duration)
    if timed and not math.isclose(plant.intervals[0], model.intervals[0]):
        raise ValueError(
            f"The plant's dt is {plant.intervals[0]:g}; it must be the controller's, {model.intervals[0]:g}."
        )
    step, parameters = _Stepper(lowered, mpc, u_prev), Parameters(plant)
    # A declared value is how the plant differs from the model, so `params` must not overwrite it.
    open_names = {parameter.name for parameter in plant.parameters if parameter.value is None}
    current: dict[str, Any] = {}

    def advance(x: Array, u: Array, t: float, params: Mapping[str, Any]) -> Any:
        current.update({name: value for name, value in params.items() if name in open_names})
        return step(x, u, t, parameters.overlay(parameters.declared, current))

    return Plant(advance, frozenset(open_names - {parameter.name for parameter in model.parameters}), step.algebraic)
