"""Which variables and rows of a problem belong to which stage."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class StageStructure:
    """The Hessian couples only variables of one stage, and so does every row except the dynamics.

    A row of the dynamics is an equality. It has the coefficient -1 for the one state of stage k + 1 that it defines,
    and otherwise involves only stage k. Variables that no row defines are inputs: controls, slacks, and the initial
    state, which equal bounds fix. Variables and rows may come in any order, and stages may differ in size.
    """

    variable_stage: Indices  # (n,)
    row_stage: Indices  # (m,) for a row of the dynamics, k
    defines: Indices  # (m,) for a row of the dynamics the index of its state, else -1

    @property
    def stages(self) -> int:
        return int(self.variable_stage.max()) + 1

    def with_inputs(self, stage: Indices) -> "StageStructure":
        """With more variables at the end, in the given stages."""
        return StageStructure(np.concatenate([self.variable_stage, stage]), self.row_stage, self.defines)
