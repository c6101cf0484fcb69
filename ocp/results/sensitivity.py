"""Derivatives of a solution and its cost by x0, the previous input and the parameters."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ocp.arguments.inputs import Params, initial_state, stages_of
from ocp.arrays import as_array, as_vector
from ocp.errors import SensitivityWarning
from ocp.forecasts import over_stages
from ocp.labels import as_dict, in_order
from ocp.modelling.symbols import by_name
from ocp.results.diagnosis import stage_list
from ocp.types import Named, Numbers
from solvers.arguments import unknown
from solvers.blocks import fill_lagged
from solvers.stagewise import Iterate
from solvers.types import Array
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.shooting.sensitivity import StageSensitivity


class Change(NamedTuple):
    """Shaped like the solution's; from `jacobian`, with one more axis at the end."""

    x: Array
    u: Array
    cost: float | Array


class Gradient(NamedTuple):
    """Of one scalar function of the solution, by each argument of the solve."""

    x0: Array
    u_prev: Array
    params: dict[str, Array]
    """Shaped like each value: (size,), or (N + 1, size) if it has one row a stage."""


class Sensitivity:
    """The derivatives of a solution and its cost by x0, u_prev and the parameters, from `Solution.sensitivity()`.

    They hold for as long as the same constraints stay active. With phases or scenarios, x and u are those of the first.
    """

    def __init__(self, lowered: Lowered, data: Data, iterate: Iterate, tol: float) -> None:
        self._lowered, self._model, self._data, self._first = lowered, lowered.model, data, iterate.z[0]
        self._stages = StageSensitivity(lowered.stages, iterate, lowered.layout.table(data), data.fixed, tol)
        self._times = stages_of(self._model, data.time)
        self._shown = lowered.first.horizon  # of phases or scenarios, the first is
        self._parameters = {parameter.name: i for i, parameter in enumerate(self._model.parameters)}
        self._warn_if_degenerate()

    @cached_property
    def gain(self) -> Array:
        """du_0 / dx_0, of shape (nu, nx): the feedback near this solution."""
        model = self._model
        seeds = np.zeros((self._lowered.horizon + 1, self._first.size, model.nu))
        seeds[0, self._lowered.controls] = np.eye(model.nu)
        return np.asarray(self._map("x0").T @ self._stages.adjoint(seeds)).T

    def forward(self, x0: Named | None = None, params: Params = None, u_prev: Named | None = None) -> Change:
        """The first-order change of the solution for these changes, which are given like the arguments of `solve`."""
        model, direction = self._model, np.zeros(self._stages.cost_gradient.size)
        state, given = initial_state(self._lowered, x0, u_prev)
        if (state[: model.nx] * (given & ~self._data.fixed)[: model.nx]).any():
            raise ValueError("x0 changes a state that was left free in the solve.")
        direction += self._map("x0") @ state[: model.nx]
        if u_prev is not None:
            direction[: self._lowered.nx] += initial_state(self._lowered, np.zeros(model.nx), u_prev)[0]
        params = as_dict(params, model.parameters, "params")
        if params is not None and not isinstance(params, Mapping):
            raise ValueError(f"params must be a dict of changes by name, got {params!r:.80}.")
        for name, value in by_name(params or {}).items():
            parameter = model.parameters[self._number(name)]
            change = over_stages(parameter, value, self._times, f"The change of {name!r}")
            direction += self._parameter_map(self._number(name), change.ndim == 2) @ change.ravel()
        x, u, cost = self._change(direction[:, None])
        return Change(x[..., 0], u[..., 0], float(np.squeeze(cost)))

    def jacobian(self, by: str = "x0") -> Change:
        """All derivatives by "x0", "u_prev" or a parameter, whose entries, row by row, make the last axis."""
        return self._change(self._map(by).toarray())

    def adjoint(self, x: Numbers = 0, u: Numbers = 0, cost: float = 0) -> Gradient:
        """The gradient of  sum(x * solution.x) + sum(u * solution.u) + cost * solution.cost,  by one solve."""
        model, lowered = self._model, self._lowered
        seeds, count = np.zeros((lowered.horizon + 1, self._first.size)), self._shown
        seeds[: count + 1, : model.nx] = _seed(in_order(x, model.labels[: model.nx], "x"), (count + 1, model.nx), "x")
        seeds[:count, lowered.controls] = _seed(in_order(u, model.labels[model.nx :], "u"), (count, model.nu), "u")
        for stages, control, memory in lowered.held:
            seeds[stages, memory] += seeds[stages, control]
        total = self._stages.adjoint(seeds[..., None])[:, 0] + as_vector(cost, 1, "cost") * self._stages.cost_gradient
        params = {}
        for name, i in self._parameters.items():
            value = self._data.values[i]
            gradient = (self._parameter_map(i, value.ndim == 2).T @ total).reshape(value.shape)
            params[name] = model.parameters[i].shaped(gradient)
        return Gradient(self._map("x0").T @ total, self._map("u_prev").T @ total, params)

    def __repr__(self) -> str:
        return f"<Sensitivity by {', '.join(['x0', *self._parameters])}>"

    def _change(self, directions: Array) -> Change:
        z = self._lowered.actual(self._stages.forward(directions))[: self._shown + 1]
        return Change(z[:, : self._model.nx], z[:-1, self._lowered.controls], self._stages.cost_gradient @ directions)

    def _number(self, name: str) -> int:
        if not isinstance(name, str) or name not in self._parameters:
            raise ValueError(unknown("parameter", name, self._parameters))
        return self._parameters[name]

    def _map(self, by: str) -> sp.csr_array:
        """From the entries of an argument to the data of the stage form."""
        if by not in ("x0", "u_prev"):
            return self._parameter_map(self._number(by), self._data.values[self._number(by)].ndim == 2)
        lowered, model = self._lowered, self._model
        origin = np.zeros((lowered.controls.stop, model.nx + model.nu))
        origin[: model.nx, : model.nx], origin[lowered.controls, model.nx :] = np.eye(model.nx), np.eye(model.nu)
        for j, source in enumerate(lowered.memory, start=model.nx):
            # A previous state is a copy of x0 in a solve, but an earlier measurement in closed loop.
            if source >= lowered.nx or self._first[j] == self._first[source]:
                origin[j] = origin[source]
        start = sp.csr_array(origin[: lowered.nx, : model.nx] if by == "x0" else origin[: lowered.nx, model.nx :])
        start.resize((self._stages.cost_gradient.size, start.shape[1]))
        return start

    def _parameter_map(self, number: int, per_stage: bool) -> sp.csr_array:
        layout, count, size = self._lowered.layout, self._model.horizon + 1, self._model.parameters[number].size
        entry = np.full((layout.source.size, layout.width), -1)
        entry[:, layout.parameters[number]] = per_stage * size * layout.source[:, None] + np.arange(size)
        fill_lagged(entry, layout.lagged, layout.source)
        rows, nx = np.flatnonzero(entry >= 0), self._lowered.nx
        shape = (nx + entry.size, size * (count if per_stage else 1))
        return sp.csr_array((np.ones(rows.size), (nx + rows, entry.ravel()[rows])), shape=shape)

    def _warn_if_degenerate(self) -> None:
        rows, reasons = self._lowered.rows, []
        weak = self._stages.weak
        for constraint in dict.fromkeys(row.constraint for row in rows):
            if (own := weak[:, [row.constraint is constraint for row in rows]]).any():
                reasons.append(f"{constraint.name!r} is only just active or inactive at {stage_list(own)}")
        if self._stages.is_singular:
            reasons.append("the active constraints depend on each other, or the cost is flat along them")
        if reasons:
            message = f"The solution is degenerate, so its derivatives may be one-sided or wrong: {'; '.join(reasons)}."
            warnings.warn(message, SensitivityWarning, stacklevel=4)


def _seed(value: Numbers, shape: tuple[int, int], name: str) -> Array:
    array = as_array(value, name)
    if array.shape not in ((), shape) and not (shape[1] == 1 and array.shape == shape[:1]):
        raise ValueError(f"{name} must be a number or have the shape {shape}, got shape {array.shape}.")
    return array.reshape(shape) if array.ndim else np.full(shape, array)
