"""Runge-Kutta methods as Butcher tableaus."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tableau:
    """Slopes k_i = f(x + h sum_j a_ij k_j, t + c_i h) give the step h sum_i b_i k_i."""

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]

    @property
    def is_implicit(self) -> bool:
        return any(entry for i, row in enumerate(self.a) for entry in row[i:])

    def amplification(self, z: NDArray[np.complex128]) -> NDArray[np.float64]:
        """|R(z)|: the factor by which one step changes a mode of x' = λx, where z = hλ."""
        matrices = np.eye(len(self.b)) - z[..., None, None] * np.array(self.a)
        return np.abs(1 + z * (np.linalg.inv(matrices).sum(axis=-1) @ self.b))


EULER = Tableau(a=((0,),), b=(1,), c=(0,))
RK4 = Tableau(
    a=((0, 0, 0, 0), (1 / 2, 0, 0, 0), (0, 1 / 2, 0, 0), (0, 0, 1, 0)),
    b=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
    c=(0, 1 / 2, 1 / 2, 1),
)
ORDERS = {"euler": (1,), "rk4": (4,), "gauss": (4, 2, 6, 8), "radau": (5, 1, 3, 7, 9)}
"""Those that each integrator offers, its default first."""


def tableau(integrator: str, order: int | None = None) -> Tableau:
    offered = ORDERS[integrator]
    if order is not None and order not in offered:
        raise ValueError(
            f"order is {order!r}, but {integrator!r} has the order {' or '.join(map(str, sorted(offered)))}."
        )
    if integrator in ("euler", "rk4"):
        return EULER if integrator == "euler" else RK4
    count = ((order or offered[0]) + 1) // 2
    polynomial = Legendre.basis(count, domain=[0, 1])
    if integrator == "radau":  # Radau IIA, whose last node is the end of the step
        polynomial -= Legendre.basis(count - 1, domain=[0, 1])
    return collocation(polynomial.roots().real)


def collocation(nodes: np.ndarray) -> Tableau:
    """The weights integrate the powers below len(nodes) exactly, from 0 to each node and to 1."""
    powers = np.arange(1, len(nodes) + 1)
    integrals = np.append(nodes, 1)[:, None] ** powers / powers
    *a, b = np.linalg.solve(np.vander(nodes, increasing=True).T, integrals.T).T.tolist()
    return Tableau(tuple(map(tuple, a)), tuple(b), tuple(nodes.tolist()))
