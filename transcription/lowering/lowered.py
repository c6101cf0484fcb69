"""The stage form of a model, and where the model's variables lie in it.

    x = (the model's states, memories, optimised constants, a free duration, values at the start, linear controls)
    u = (the model's controls, algebraic variables and inputs that features add; those that exist at stage N come last)

Memories are given at stage 0, and the states after them are free there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from solvers.stagewise import Grid
from solvers.types import Array, Indices, Mask
from transcription.lowering.consistency import Consistency
from transcription.lowering.data import Layout, shift_indices
from transcription.lowering.rows import Row
from transcription.model import Model, entries, positions, stack
from transcription.stages import Flow, Stages


class Ramp(NamedTuple):
    """The places in z of a linear control, of the state that carries it, and of its slope."""

    control: int
    state: int
    slope: int


@dataclass(frozen=True, eq=False)
class Lowered:
    model: Model
    stages: Stages
    layout: Layout
    rows: tuple[Row, ...]  # the origin of each of `stages.rows`
    stated_rows: tuple[Row, ...]  # as they were before crossing limits, norms and blocked moves were lowered
    z: ca.SX  # the model's symbol for each component of `stages.z`
    memory: tuple[int, ...]
    """In closed loop, x0[model.nx + j] is component memory[j] of the last call's (x0, control).

    In the first call, taking j in ascending order, it is that component of this call's x0, or the input applied before.
    """
    flow: Flow | None
    """As in `stages`, which has none if a single step of Euler's method has become part of its transition."""
    handover: ca.SX  # that of the model, in z and p
    ramps: tuple[Ramp, ...]

    @property
    def horizon(self) -> int:
        """Of the stage form."""
        return self.model.horizon

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.model.grid, shift_indices(self.model))

    @property
    def first(self) -> "Lowered":
        """The first phase or scenario, if there are several."""
        return self

    @cached_property
    def nx(self) -> int:
        return int(self.stages.x.numel())

    @cached_property
    def controls(self) -> slice:
        """Where the model's controls lie in z."""
        return slice(self.nx, self.nx + self.model.nu)

    @cached_property
    def labels(self) -> list[str]:
        return [symbol.name() for symbol in entries(self.z)]

    def places(self, column: ca.SX) -> list[int]:
        """Where some of the model's symbols lie in z."""
        return [self._positions[symbol.element_hash()] for symbol in entries(column)]

    @cached_property
    def named(self) -> dict[str, list[int]]:
        """The places of each unknown that has a name."""
        return {variable.name: self.places(variable.symbol) for variable in self.model.unknowns}

    @cached_property
    def duration(self) -> int | None:
        """The place of a free duration."""
        return self.places(self.model.duration)[0] if self.model.free_duration else None

    @cached_property
    def declared_guess(self) -> Array:
        """One value for each component of z, NaN where the model gives none."""
        guess = np.full(self.z.numel(), np.nan)
        for variable in self.model.unknowns:
            if variable.guess is not None:
                guess[self.named[variable.name]] = variable.guess
        if self.duration is not None:
            guess[self.duration] = self.first.model.grid[-1]
        return guess

    def whole_start(self, x: Array, fixed: Mask, u_prev: Array) -> tuple[Array, Mask]:
        """x0 of the stage form and which of it is given, when nothing came before but the input `u_prev`."""
        nx = self.model.nx
        if nx == self.nx:
            return x, fixed
        z, given = np.zeros(self.controls.stop), np.zeros(self.controls.stop, dtype=bool)
        z[:nx], z[self.controls], given[:nx], given[self.controls] = x, u_prev, fixed, True
        for j, source in enumerate(self.memory, start=nx):
            z[j], given[j] = z[source], given[source]
        return z[: self.nx], given[: self.nx]

    @cached_property
    def held(self) -> list[tuple[list[int], int, int]]:
        """For each control that is held: the stages at which it is, its place in z, and that of its memory."""
        return [
            (list(blocking.stages), i, self.model.nx + self.memory.index(i))
            for blocking in self.model.blockings
            if blocking.holds
            for i in self.places(blocking.controls)
        ]

    def actual(self, z: Array, stages: Indices | None = None) -> Array:
        """An iterate with the values of held and linear controls in their places, where the stage form lacks them.

        With `stages`, the rows of z are points in the intervals that begin at these.
        """
        z = z.copy() if self.held or self.ramps else z
        for ramp in self.ramps:
            z[:, ramp.control] = z[:, ramp.state]
        for held, control, memory in self.held:
            rows = held if stages is None else np.isin(stages, held)
            z[rows, control] += z[rows, memory]
        return z

    @cached_property
    def algebraic_equations(self) -> Consistency | None:
        implicit = self.model.implicit
        rows = [i for i, row in enumerate(self.rows) if row.constraint in implicit]
        unknowns = self.places(self.model.algebraic_symbols)
        return Consistency(self.stages.z, self.stages.p, self.stages.rows.value[rows], unknowns) if rows else None

    @cached_property
    def start_equations(self) -> Consistency | None:
        ties = [start.tie for start in self.model.starts]
        rows = [i for i, row in enumerate(self.rows) if row.constraint in ties]
        if not rows:
            return None
        # A tie may have become a bound, whose data are then in its limits.
        residual = (self.stages.rows.value - self.stages.rows.lower)[rows]
        unknowns = self.places(stack(start.symbol for start in self.model.starts))
        return Consistency(self.stages.z, self.stages.p, residual, unknowns)

    @cached_property
    def _positions(self) -> dict[int, int]:
        return positions(self.z)
