"""The canonical stage form, to which every modelling feature is lowered.

With z = (x, u) and one row of data p for each stage k = 0..N:

    minimise    sum_{k<N} (running_cost(z_k, p_k) + integral of flow.cost)  +  terminal_cost(z_N, p_N)
    subject to  x_{k+1} = transition(z_k, p_k) + integral of flow.rate
                lower(p_k) <= rows(z_k, p_k) <= upper(p_k)

Nothing here depends on N. Time, interval lengths and the stages at which a row holds are all columns of p.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi as ca

from solvers.stagewise import Sizes
from transcription.tableaus import Tableau


@dataclass(frozen=True, eq=False)
class Cost:
    value: ca.SX
    gauss_newton: ca.SX
    """Symmetric, in z: J'WJ for least-squares terms plus the Hessian of all other terms."""


@dataclass(frozen=True, eq=False)
class Flow:
    """What changes continuously over one interval, in a time `tau` that runs from 0 to 1.

    `rate` and `cost` therefore carry the interval's length as a factor. The integration starts from x_k.

    In a DAE, `rate`, `cost` and `residual` also depend on the symbols `algebraic`, for which the integrator solves
    residual = 0 at each of its nodes. The Gauss-Newton matrix of `cost` is then in (z, algebraic).
    """

    tau: ca.SX
    rate: ca.SX  # (nx,), zero for discrete states
    cost: Cost
    tableau: Tableau
    substeps: int
    algebraic: ca.SX = field(default_factory=lambda: ca.SX(0, 1))
    residual: ca.SX = field(default_factory=lambda: ca.SX(0, 1))
    algebraic_start: tuple[int, ...] = ()
    """The components of z from which Newton's method for `algebraic` starts."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Two-sided rows. Equal limits make an equality; where a row does not hold, both its limits are infinite."""

    value: ca.SX
    lower: ca.SX
    upper: ca.SX
    l1: ca.SX
    """A violation s costs l1 s + l2 s^2 / 2. Hard rows have l1 = inf and l2 = 0."""
    l2: ca.SX
    bounded: tuple[int, ...]
    """The leading rows are plain variables: row i is z[bounded[i]]. A variable may appear more than once."""
    equalities: frozenset[int] = frozenset()
    """Rows whose two limits are the same whatever the data."""
    on_inputs: frozenset[int] = frozenset()
    """Rows on the inputs and their previous values alone. Like bounds on controls, they hold even if a step fails."""
    on_path: frozenset[int] = frozenset()
    """Hard inequalities that are meant for all times, and that z and p alone give at any time within an interval."""


@dataclass(frozen=True, eq=False)
class Stages:
    x: ca.SX
    u: ca.SX
    p: ca.SX
    transition: ca.SX  # (nx,): the next state, apart from the flow
    flow: Flow | None
    running_cost: Cost
    terminal_cost: Cost
    rows: Rows
    nominal: tuple[float, ...] | None = None
    """A typical size of each component of z, or zero where the user gave none."""
    terminal_inputs: int = 0
    """This many controls, the last ones, exist at stage N too: the terminal cost and the rows there may use them."""
    durations: tuple[int, ...] = ()
    """The states that are free durations."""
    held_in: Mapping[int, int] = field(default_factory=dict)
    """For each control that is held over blocks of stages, the state that has its true value one stage later."""
    interval: int | None = None
    """The column of p with the interval's length. With a share of it, the dynamics give that part of the interval."""
    time: int | None = None
    """The column of p with the time at which the interval begins."""

    @property
    def z(self) -> ca.SX:
        return ca.vertcat(self.x, self.u)

    def sizes(self, horizon: int) -> Sizes:
        return Sizes(horizon, self.x.numel(), self.u.numel(), self.p.numel(), self.rows.value.numel())
