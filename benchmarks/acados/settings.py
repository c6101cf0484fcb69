"""The settings of acados that matter for its speed, and the values to try."""

from collections.abc import Sequence
from typing import Any, NamedTuple

BLOCK_SIZES = (1, 2, 3, 5, 7, 10, 15, 20)


class Setting(NamedTuple):
    block: int = 5
    """Stages to a block of partial condensing."""
    warm_start: int = 3
    """HPIPM's: 0 is cold, 2 raises the multipliers and slacks to 0.1, and 3 raises them to `floor`."""
    floor: float = 1e-4
    warm_first: bool = True
    """Start the first QP of a solve from the plan's multipliers, and not only the later ones."""
    mu0: float = 1.0
    t0_init: int = 2
    square_root: bool = True
    """The form of the Riccati recursion."""
    square_root_condensing: bool = True
    qp_tolerance_factor: float = 0.0
    """Of the current residual, for adaptive QP tolerances; 0 for fixed ones."""
    anderson_below: float = 0.0
    """The residual below which Anderson acceleration is on."""
    erk: bool = False
    """acados's own integrator in place of the discrete map."""


Coordinate = Sequence[dict[str, Any]]
"""Alternative values for one or more fields."""


def iteration_coordinates(real_time: bool) -> list[Coordinate]:
    """Those that change the number of iterations."""
    warm: Coordinate = [
        {"warm_start": 2},
        *({"warm_start": 3, "floor": floor} for floor in (1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2)),
    ]
    cold = [{"warm_first": False, "mu0": 10.0**power} for power in range(-3, 4)]
    found: list[Coordinate] = [[*({**start, "warm_first": True} for start in warm), *cold], _values("t0_init", 0, 1, 2)]
    if not real_time:  # which has one QP, solved to the full tolerance
        found += [_values("qp_tolerance_factor", 0, 1e-3, 1e-2, 0.1), _values("anderson_below", 0, 0.1, 10, 1e4)]
        found.append([{"warm_start": 0}, *warm])
    return found


def speed_coordinates(erk: bool) -> list[Coordinate]:
    """Those that change the time of an iteration."""
    forms = [{"square_root": a, "square_root_condensing": b} for a in (False, True) for b in (False, True)]
    return [_values("block", *BLOCK_SIZES), forms, _values("erk", False, erk)]


def _values(name: str, *choices: float) -> Coordinate:
    return [{name: choice} for choice in choices]
