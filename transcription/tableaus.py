"""Runge-Kutta methods as Butcher tableaus."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tableau:
    """Slopes k_i = f(x + h sum_j a_ij k_j, t + c_i h) give the step h sum_i b_i k_i."""

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]


TABLEAUS = {
    "euler": Tableau(a=((0,),), b=(1,), c=(0,)),
    "rk4": Tableau(
        a=((0, 0, 0, 0), (1 / 2, 0, 0, 0), (0, 1 / 2, 0, 0), (0, 0, 1, 0)),
        b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
        c=(0, 1 / 2, 1 / 2, 1),
    ),
}
