"""Where the parts of a chain lie in its stage form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.blocks import Template
from solvers.stagewise import Grid, Iterate
from solvers.types import Array, Indices, Mask
from transcription.lowering.data import Data, Layout, shift_indices
from transcription.lowering.lowered import Lowered
from transcription.lowering.readback import stage_times
from transcription.statements import PhaseSequence, ScenarioSet


@dataclass(frozen=True, eq=False)
class Part:
    """One phase or scenario."""

    title: str  # as in solution.phases[1]
    lowered: Lowered
    start: int  # its stage 0
    places: list[int]  # of its z
    rows: list[int]
    columns: list[int]  # of its p
    parameters: tuple[int | Array, ...]  # each one's number in the chain, or its value in this scenario
    continues: bool = False  # it starts where another phase ends, and not from x0
    early_rows: tuple[int, ...] = ()
    """Its bounds on what is free at its start. They also hold at the chain's stage 0, where those values are chosen."""

    @property
    def stages(self) -> slice:
        return slice(self.start, self.start + self.lowered.horizon + 1)

    def values(self, values: tuple[Array, ...], source: Indices) -> tuple[Array, ...]:
        own = [value if value.ndim == 1 else value[source[self.stages]] for value in values]
        return tuple(own[given] if isinstance(given, int) else given for given in self.parameters)

    def fixed(self, fixed: Mask) -> Mask:
        lowered = self.lowered
        if not self.continues:
            return fixed[self.places[: lowered.nx]]
        beyond_states = np.arange(lowered.nx) - lowered.model.nx
        return (beyond_states >= 0) & (beyond_states < len(lowered.memory))


@dataclass(frozen=True, eq=False)
class ChainLayout(Layout):
    """`model` is the chain's outline. The parts of scenarios share their columns."""

    parts: tuple[Part, ...]
    constants: Array  # the table with the columns that belong to no part
    times: Array  # of the stages
    rows_taken: Indices

    def template(self, values: tuple[Array, ...], fixed: Mask) -> Template:
        table = self.constants.copy()
        for part in self.parts:
            layout, own_values = part.lowered.layout, part.values(values, self.source)
            own = layout.template(own_values, part.fixed(fixed)).table
            for columns, given in zip(layout.parameters, part.parameters, strict=True):
                if not isinstance(given, int):
                    own[:, columns] = given
            table[part.stages, part.columns] = own
        return Template(table, fixed, self.times, self.time, self.origin, self.lagged, self.source)

    @cached_property
    def source(self) -> Indices:
        return self.rows_taken

    @cached_property
    def watched(self) -> list[int]:
        given = (part.parameters[i] for part in self.parts for i in part.lowered.layout.watched)
        return sorted({number for number in given if isinstance(number, int)})


@dataclass(frozen=True, eq=False)
class Chain(Lowered):
    """To a caller it is its first part, with more stages, states and inputs after those.

    Its `model` is an outline: that of the first part, with the parameters that a call can set and the stages that
    their values have. The states that the chain adds and that are given at stage 0 count as memories.
    """

    layout: ChainLayout
    statement: PhaseSequence | ScenarioSet

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.layout.parts

    @property
    def horizon(self) -> int:
        return self.parts[-1].stages.stop - 1

    @property
    def first(self) -> Lowered:
        return self.parts[0].lowered.first

    @cached_property
    def grid(self) -> Grid:
        """Each part is shifted within itself, and a plan runs out with the first."""
        sources, own = [], self.first.model.grid
        for part in self.parts:
            lowered = part.lowered
            source = shift_indices(lowered.model, float(own[1])) if part.continues else lowered.grid.shift_from.copy()
            source[:-1] = np.minimum(source[:-1], lowered.horizon - 1)  # a junction has no inputs to pass on
            sources.append(part.start + source)
        return Grid(np.pad(own, (0, self.horizon + 1 - own.size), mode="edge"), np.concatenate(sources))

    def whole_start(self, x: Array, fixed: Mask, u_prev: Array) -> tuple[Array, Mask]:
        z, given = super().whole_start(x, fixed, u_prev)
        added = np.arange(self.nx) - self.model.nx
        return z, given | ((added >= len(self.first.memory)) & (added < len(self.memory)))

    def data_of(self, part: Part, data: Data, z: Array | None = None) -> Data:
        """Without an iterate `z`, free durations are as guessed."""
        time = data.time + float(self.layout.times[part.start])
        if z is not None and part.continues:
            earlier = self.parts[: self.parts.index(part)]
            time = data.time + sum(stage_times(other.lowered, z[other.stages, other.places])[-1] for other in earlier)
        return Data(part.values(data.values, self.layout.source), part.fixed(data.fixed), time)

    def iterate_of(self, part: Part, iterate: Iterate) -> Iterate:
        lowered, stages = part.lowered, part.stages
        z, multipliers = iterate.z[stages, part.places], iterate.multipliers[stages, part.rows]
        if lowered.model.delay is not None:  # it is in the time of the part's own data
            z[:, lowered.places(lowered.model.delay)] = 0
        for i in part.early_rows:
            multipliers[0, i] += iterate.multipliers[0, part.rows[i]]
        return Iterate(z, iterate.costates[stages.start : stages.stop - 1, part.places[: lowered.nx]], multipliers)

    def joined(self, iterates: Sequence[Iterate]) -> Iterate:
        """A guess from one for each part. What the chain adds is left to be simulated."""
        z, costates, multipliers = map(np.zeros, self.stages.sizes(self.horizon).iterate_shapes)
        z[:] = np.nan
        first_free = self.model.nx + len(self.memory)
        for part, own in reversed(list(zip(self.parts, iterates, strict=True))):
            lowered, stages, states = part.lowered, part.stages, part.places[: part.lowered.nx]
            free = [j for j, place in enumerate(states) if place >= first_free]
            z[: part.start, [states[j] for j in free]] = own.z[0, free]
            # Only those of the first part are solved for before a solve.
            own_inputs = np.isin(part.places, self.parts[0].places, invert=True) & (np.array(part.places) >= self.nx)
            z[stages, part.places] = np.where(np.isnan(own.z) & own_inputs, lowered.declared_guess, own.z)
            costates[stages.start : stages.stop - 1, states] = own.costates
            multipliers[stages, part.rows] = own.multipliers
        return Iterate(z, costates, multipliers)
