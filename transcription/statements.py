"""Problems that are made of several models, or of one model several times."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from solvers.types import Array
from transcription.model import Model


@dataclass(frozen=True, eq=False)
class PhaseSequence:
    phases: tuple[Model, ...]
    jumps: tuple[tuple[str, ...], ...]
    """For each phase, the label of the next one's state that each entry of its `handover` gives."""


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    model: Model | PhaseSequence
    values: tuple[Mapping[str, Array], ...]
    """For each scenario, those of the uncertain parameters."""
    probabilities: tuple[float, ...]
    robust_horizon: int
    """The inputs of so many stages are the same in all scenarios."""


Statement: TypeAlias = Model | PhaseSequence | ScenarioSet
