"""The solutions of several phases or scenarios, which are made of those of their parts."""

from collections.abc import Callable
from functools import cached_property, partial

import casadi as ca
import numpy as np

from ocp.modelling.costs import CostSum
from ocp.modelling.expressions import PLACEHOLDER, as_column
from ocp.modelling.symbols import time_name
from ocp.results.record import Key, joined_over_phases
from ocp.results.trajectory import as_times, shaped_like
from ocp.settings import Settings
from ocp.solution import Solution, record_of
from ocp.types import Numbers
from solvers.arguments import unknown
from solvers.stagewise import Result
from solvers.tuning import TIME_ROUNDING
from solvers.types import Array
from transcription.lowering.chains.chain import Chain, Part
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.model import entries, stack
from transcription.statements import PhaseSequence


class _ChainSolution(Solution):
    _lowered: Chain

    @cached_property
    def _parts(self) -> tuple[Solution, ...]:
        def data(part: Part) -> Data:
            return self._lowered.data_of(part, self._data, self._result.iterate.z)

        def result(part: Part) -> Result:
            return self._result._replace(iterate=self._lowered.iterate_of(part, self._result.iterate))

        return tuple(
            solution_class(part.lowered)(
                part.lowered, self._settings, self.status, partial(data, part), partial(result, part), (self, n)
            )
            for n, part in enumerate(self._lowered.parts)
        )

    def _pieces(self) -> tuple[Solution, ...]:
        return self._parts


class ScenarioSolution(_ChainSolution):
    """Its trajectories are those of the first scenario, and so begin with the inputs that all share."""

    @property
    def scenarios(self) -> tuple[Solution, ...]:
        return self._parts

    @property
    def phases(self) -> tuple[Solution, ...]:
        return self._parts[0].phases if isinstance(self._parts[0], PhasedSolution) else (self,)

    @cached_property
    def t(self) -> Array:
        return self._parts[0].t

    @cached_property
    def x(self) -> Array:
        return self._parts[0].x

    @cached_property
    def u(self) -> Array:
        return self._parts[0].u

    def __getitem__(self, key: Key) -> Array:
        return self._parts[0][key]

    def sample(self, key: Key, t: Numbers) -> Array:
        return self._parts[0].sample(key, t)

    def multiplier(self, name: str) -> Array:
        return self._parts[0].multiplier(name)

    def _in_sequence(self) -> tuple[Solution, ...]:
        return self._parts[:1]


class PhasedSolution(_ChainSolution):
    """Its trajectories are those of the phases one after another, so the instant where two meet is there twice."""

    @property
    def phases(self) -> tuple[Solution, ...]:
        return self._parts

    @cached_property
    def t(self) -> Array:
        return np.concatenate([part.t for part in self._parts])

    @cached_property
    def x(self) -> Array:
        return self._stacked("x", lambda lowered: lowered.model.labels[: lowered.model.nx])

    @cached_property
    def u(self) -> Array:
        return self._stacked("u", lambda lowered: lowered.model.labels[lowered.model.nx :])

    def __getitem__(self, key: Key) -> Array:
        if isinstance(key, str) and key == "T" and not any(_knows(part, key) for part in self._parts):
            return np.asarray(self.t[-1] - self.t[0])[()]
        if isinstance(key, (int, slice)):
            raise TypeError("Index a Solution with a name or an expression; `solution.phases[i]` is one phase.")
        owners = [(part, own) for part in self._parts if (own := _restated(key, part)) is not None]
        if not owners:
            return self._parts[0][key]  # which says what is wrong
        return joined_over_phases(key, [part[own] for part, own in owners], any(map(_is_constant, owners)))

    def sample(self, key: Key, t: Numbers) -> Array:
        times, tables, places = as_times(t, self.t), [], []
        flat, keys = times.ravel(), [_restated(key, part) for part in self._parts]
        waiting, slack = np.ones(flat.size, dtype=bool), TIME_ROUNDING * np.ptp(self.t) / self.t.size
        for part, own in reversed(list(zip(self._parts, keys, strict=True))):  # where two meet, the later one counts
            if own is not None:
                inside = waiting & (flat >= part.t[0] - slack) & (flat <= part.t[-1] + slack)
                tables.append(part.sample(own, np.clip(flat[inside], part.t[0], part.t[-1])))
                places.append(np.flatnonzero(inside))
                waiting &= ~inside
        if not tables:
            return self._parts[0].sample(key, self.t[0])  # which says what is wrong
        if waiting.any():
            raise ValueError(f"The phase at t = {flat[waiting][0]:g} does not have {key!r:.80}.")
        return shaped_like(times, np.concatenate(tables)[np.argsort(np.concatenate(places))])

    def multiplier(self, name: str) -> Array:
        named = [(c.name, part) for part in self._parts for c in record_of(part).lowered.model.constraints]
        if not (owners := [part for own, part in named if own == name]):
            raise ValueError(unknown("constraint", name, dict(named)))
        if len(owners) > 1:
            raise ValueError(f"Several phases have a constraint {name!r}. Ask solution.phases[i] for its multipliers.")
        return owners[0].multiplier(name)

    def _stacked(self, name: str, labels: Callable[[Lowered], list[str]]) -> Array:
        if any(labels(part.lowered) != labels(self._lowered.first) for part in self._lowered.parts):
            raise ValueError(f"The phases differ in their {name}. Use solution.phases[i].{name}, or index by name.")
        return np.concatenate([getattr(part, name) for part in self._parts])


def _knows(part: Solution, name: str) -> bool:
    model = record_of(part).lowered.model
    return name == "t" or any(name == v.name or name in v.labels for v in model.unknowns + model.parameters)


def _restated(key: Key, part: Solution) -> Key | None:
    """In the symbols of this phase that have the same names. None if it lacks one."""
    if isinstance(key, str):
        return key if _knows(part, key) else None
    lowered = record_of(part).lowered
    model = lowered.model
    times, stated = {"t": model.t, "T": model.duration}, (own.symbol for own in model.unknowns + model.parameters)
    # Where names clash, the user's variable comes last and counts.
    by_name = {symbol.name(): symbol for symbol in entries(stack([*times.values(), lowered.z, *stated]))}
    expression = key.value if isinstance(key, CostSum) else as_column(key, "The index of a Solution")
    symbols = ca.symvar(expression)
    own = [(times if time_name(symbol) else by_name).get(symbol.name().removeprefix(PLACEHOLDER)) for symbol in symbols]
    return None if any(symbol is None for symbol in own) else ca.substitute(expression, stack(symbols), stack(own))


def _is_constant(owner: tuple[Solution, Key]) -> bool:
    part, key = owner
    model = record_of(part).lowered.model
    if isinstance(key, str):
        return any(key in (constant.name, *constant.labels) for constant in model.constants)
    return bool(ca.symvar(key)) and all(ca.depends_on(model.constant_symbols, symbol) for symbol in ca.symvar(key))


def solution_class(lowered: Lowered) -> type[Solution]:
    if not isinstance(lowered, Chain):
        return Solution
    return PhasedSolution if isinstance(lowered.statement, PhaseSequence) else ScenarioSolution


def solution_of(lowered: Lowered, settings: Settings, data: Data, result: Result) -> Solution:
    return solution_class(lowered)(lowered, settings, result.status, lambda: data, lambda: result)


def part_of(whole: Solution, number: int) -> Solution:
    return (whole.phases if isinstance(whole, PhasedSolution) else whole.scenarios)[number]
