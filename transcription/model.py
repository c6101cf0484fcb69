"""An optimal control problem as its author stated it: plain, checked, immutable data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from solvers.stagewise import Array


def stack(columns: Iterable[ca.SX]) -> ca.SX:
    """`vertcat` that gives a dense SX column, also of nothing."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *columns))


def entries(column: ca.SX) -> list[ca.SX]:
    return [column[i] for i in range(column.numel())]


def symbols_in(expression: ca.SX) -> set[int]:
    """The identities of the scalar symbols that an expression mentions."""
    return {symbol.element_hash() for symbol in ca.symvar(expression)}


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    symbol: ca.SX
    size: int
    nominal: tuple[float, ...] | None = field(default=None, kw_only=True)

    @property
    def labels(self) -> list[str]:
        return [self.name] if self.size == 1 else [f"{self.name}[{i}]" for i in range(self.size)]


@dataclass(frozen=True, eq=False)
class Parameter(Variable):
    value: Array | None
    """(size,) for all stages or (N + 1, size); None if it is left to the solve."""


@dataclass(frozen=True, eq=False)
class Equation:
    """The derivative or the next value of one scalar state."""

    state: ca.SX
    value: ca.SX
    continuous: bool
    source: str


@dataclass(frozen=True, eq=False)
class Squares:
    """residual' weight residual / 2, with a symmetric weight."""

    residual: ca.SX
    weight: ca.SX

    @property
    def value(self) -> ca.SX:
        return ca.dot(self.residual, ca.mtimes(self.weight, self.residual)) / 2


@dataclass(frozen=True, eq=False)
class CostTerm:
    plain: ca.SX
    squares: tuple[Squares, ...]
    source: str

    @property
    def value(self) -> ca.SX:
        return sum((squares.value for squares in self.squares), self.plain)


@dataclass(frozen=True, eq=False)
class Constraint:
    """lower <= value <= upper, all columns of one size. Only `value` depends on states and controls."""

    name: str
    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    l1: ca.SX  # infinite for a hard constraint
    l2: ca.SX
    at: tuple[int, ...] | None  # None: wherever the row can be influenced
    source: str


@dataclass(frozen=True, eq=False)
class Model:
    grid: Array  # (N + 1,) the times of the stages, from 0
    intervals: Array  # (N,) their differences, as given
    t: ca.SX
    duration: ca.SX
    states: tuple[Variable, ...]
    controls: tuple[Variable, ...]
    parameters: tuple[Parameter, ...]
    equations: tuple[Equation, ...]  # one for each component of x, in its order
    stage_costs: tuple[CostTerm, ...]
    integral_costs: tuple[CostTerm, ...]
    terminal_costs: tuple[CostTerm, ...]
    constraints: tuple[Constraint, ...]

    @cached_property
    def horizon(self) -> int:
        return len(self.intervals)

    @cached_property
    def nx(self) -> int:
        return sum(state.size for state in self.states)

    @cached_property
    def nu(self) -> int:
        return sum(control.size for control in self.controls)

    @cached_property
    def z(self) -> ca.SX:
        return stack(variable.symbol for variable in self.states + self.controls)

    @cached_property
    def labels(self) -> list[str]:
        """One for each component of z."""
        return [label for variable in self.states + self.controls for label in variable.labels]

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each state and control lies in z."""
        variables = self.states + self.controls
        ends = np.cumsum([variable.size for variable in variables]).tolist()
        return {v.name: slice(end - v.size, end) for v, end in zip(variables, ends, strict=True)}

    @cached_property
    def _positions(self) -> dict[int, int]:
        return {symbol.element_hash(): i for i, symbol in enumerate(entries(self.z))}

    def variables_in(self, expression: ca.SX) -> list[int]:
        """The components of z that an expression mentions, in ascending order."""
        return sorted(self._positions[key] for key in symbols_in(expression) if key in self._positions)

    def stage_count(self, expression: ca.SX) -> int:
        """At how many stages an expression has a value: there is no control at the last."""
        return self.horizon + all(i < self.nx for i in self.variables_in(expression))
