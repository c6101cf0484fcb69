"""The same problem on a finer grid."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.stagewise import Iterate
from solvers.types import Array, Indices
from transcription.lowering.chains.chain import Chain
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.lowering.rows import is_unlimited
from transcription.model import Constraint, Model, entries
from transcription.statements import PhaseSequence, ScenarioSet, Statement


class Subdivision(NamedTuple):
    """For each stage of a finer grid, where it lies on the coarser one."""

    stage: Indices
    share: Array  # of the interval that begins there

    @classmethod
    def into(cls, counts: Indices) -> "Subdivision":
        """Each interval into so many equal ones."""
        counts = np.append(counts, 1)
        stage = np.repeat(np.arange(counts.size), counts)
        return cls(stage, (np.arange(stage.size) - np.searchsorted(stage, stage)) / counts[stage])

    def data(self, data: Data) -> Data:
        """A row of a parameter holds over its whole interval."""
        return data._replace(values=tuple(value if value.ndim == 1 else value[self.stage] for value in data.values))

    def interpolated(self, table: Array) -> Array:
        following = table[np.minimum(self.stage + 1, len(table) - 1)]
        share = self.share.reshape(-1, *[1] * (table.ndim - 1))
        return np.where(share > 0, (1 - share) * table[self.stage] + share * following, table[self.stage])

    def iterate(self, iterate: Iterate) -> Iterate:
        """States go in straight lines, inputs hold, and the stages of an interval share its multipliers."""
        z, nx = iterate.z[self.stage], iterate.costates.shape[1]
        z[:, :nx] = self.interpolated(iterate.z[:, :nx])
        multipliers = iterate.multipliers[self.stage] / np.bincount(self.stage)[self.stage, None]
        return Iterate(z, iterate.costates[self.stage[:-1]], multipliers)


def depends_on_its_grid(statement: Statement) -> bool:
    """Whether a finer grid would state another problem, and not the same one more accurately."""
    if isinstance(statement, ScenarioSet):
        return True
    if isinstance(statement, PhaseSequence):
        return any(map(depends_on_its_grid, statement.phases))
    is_charged = (c.at is None and not is_unlimited(l1) for c in statement.constraints for l1 in entries(c.l1))
    is_discrete = any(not equation.continuous for equation in statement.equations)
    return is_discrete or any(is_charged) or bool(statement.stage_costs or statement.memories or statement.blockings)


def subdivided(statement: Model | PhaseSequence, counts: Sequence[Indices]) -> Model | PhaseSequence:
    """`counts` has an array for each phase."""
    if isinstance(statement, PhaseSequence):
        return replace(statement, phases=tuple(map(_subdivided_model, statement.phases, counts)))
    return _subdivided_model(statement, counts[0])


def _subdivided_model(model: Model, counts: Indices) -> Model:
    finer = Subdivision.into(counts)

    def moved(constraint: Constraint) -> Constraint:
        if constraint.at is None:
            return constraint
        within = np.isin(finer.stage, model.intervals_within(constraint.at, constraint.value))
        holds = within | (np.isin(finer.stage, constraint.at) & (finer.share == 0))
        return replace(constraint, at=tuple(np.flatnonzero(holds).tolist()))

    parameters = (
        p if p.value is None or p.value.ndim == 1 else replace(p, value=p.value[finer.stage]) for p in model.parameters
    )
    return replace(
        model,
        grid=finer.interpolated(model.grid),
        intervals=np.repeat(model.intervals / counts, counts),
        parameters=tuple(parameters),
        constraints=tuple(map(moved, model.constraints)),
    )


def with_stages_of(finer: Lowered, coarser: Lowered) -> Lowered:
    """The stage form knows no grid, so the one that is compiled already serves, as long as its flags mean the same."""

    def flags(lowered: Lowered) -> list[object]:
        if isinstance(lowered, Chain):
            return [flags(part.lowered) for part in lowered.parts]
        return [lowered.layout.flags[row.schedule] for row in lowered.rows]

    return replace(finer, stages=coarser.stages, flow=coarser.flow) if flags(finer) == flags(coarser) else finer
