"""The stage form of any statement, and the parts of its results."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.stagewise import Iterate
from solvers.types import Array
from transcription.lowering.chains.chain import Chain
from transcription.lowering.chains.phases import chain_phases
from transcription.lowering.chains.scenarios import chain_scenarios
from transcription.lowering.data import Data
from transcription.lowering.lower import lower
from transcription.lowering.lowered import Lowered
from transcription.lowering.readback import variable_bounds
from transcription.statements import PhaseSequence, ScenarioSet, Statement
from transcription.tableaus import Tableau


class Piece(NamedTuple):
    """A phase or scenario with its data and its iterate; or a whole problem, which has no title."""

    title: str
    lowered: Lowered
    data: Data
    iterate: Iterate

    def named(self, name: str) -> str:
        return f"{self.title}: {name}" if self.title else name


def lower_statement(statement: Statement, tableau: Tableau, substeps: int, tol: float) -> Lowered:
    lower_model = partial(lower, tableau=tableau, substeps=substeps, tol=tol)
    if isinstance(statement, PhaseSequence):
        return chain_phases(statement, lower_model)
    if isinstance(statement, ScenarioSet):
        return chain_scenarios(statement, lower_statement(statement.model, tableau, substeps, tol))
    return lower_model(statement)


def statement_of(lowered: Lowered) -> Statement:
    return lowered.statement if isinstance(lowered, Chain) else lowered.model


def pieces_of(lowered: Lowered, data: Data, iterate: Iterate, title: str = "") -> Iterator[Piece]:
    if not isinstance(lowered, Chain):
        yield Piece(title, lowered, data, iterate)
        return
    for part in lowered.parts:
        own = lowered.data_of(part, data, iterate.z), lowered.iterate_of(part, iterate)
        yield from pieces_of(part.lowered, *own, f"{title}.{part.title}".lstrip("."))


def first_bounds(lowered: Lowered, data: Data) -> tuple[Array, Array]:
    """The `variable_bounds` of a model, or those of a chain's first part in the chain's places."""
    if not isinstance(lowered, Chain):
        return variable_bounds(lowered, data)
    part = lowered.parts[0]
    upper = np.full((lowered.first.horizon + 1, lowered.z.numel()), np.inf)
    lower = -upper
    lower[:, part.places], upper[:, part.places] = first_bounds(part.lowered, lowered.data_of(part, data))
    return lower, upper
