"""A family of problems in the canonical stage form. All that is random is data, so one library serves them all."""

from collections.abc import Callable

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from solvers.types import Array
from transcription.discretisation.integrators import interval_function
from transcription.numeric import Numeric
from transcription.stages import Cost, Flow, Rows, Stages
from transcription.tableaus import RK4

Data = tuple[Array, Array, NDArray[np.bool_]]
"""The table p, x0, and which components of x0 are fixed."""
Stage = dict[str, Array]
MAX_DENSE_COST = 20  # variables; beyond, the code of a dense Hessian takes long to compile, so the cost is banded


class Family:
    """Linear dynamics and rows and a quadratic cost, plus nonlinear terms in all three in proportion to `bend`.

    A `linear` family leaves those terms out, so that an engine can see that it is linear.
    """

    def __init__(self, nx: int, nu: int, general: int = 2, continuous: bool = False, linear: bool = False) -> None:
        self.nx, self.nu, self.nz, self.rows = nx, nu, nx + nu, nx + nu + general
        nz, rows = self.nz, self.rows
        shapes = {"dynamics": (nx, nz), "root": (nz, nz), "slope": (nz, 1), "normals": (general, nz), "bend": (1, 1)}
        shapes |= dict.fromkeys(["lower", "upper", "l1", "l2"], (rows, 1))
        ends = np.cumsum([height * width for height, width in shapes.values()]).tolist()
        self._shapes, self._parts = shapes, dict(zip(shapes, map(slice, [0, *ends], ends), strict=False))
        s = {name: ca.SX.sym(name, *shape) for name, shape in shapes.items()}
        x, u, tau = ca.SX.sym("x", nx), ca.SX.sym("u", nu), ca.SX.sym("tau")
        z, p = ca.vertcat(x, u), ca.vertcat(*(ca.vec(symbol) for symbol in s.values()))

        bend = 0 if linear else s["bend"]
        root = s["root"] if nz <= MAX_DENSE_COST else ca.project(s["root"], ca.Sparsity.banded(nz, 1))

        def cost(w: ca.SX) -> Cost:
            residual = root @ w + bend * ca.sin(w)
            jacobian = ca.jacobian(residual, z)
            return Cost(ca.sumsqr(residual) / 2 + ca.dot(s["slope"], w), jacobian.T @ jacobian)

        change = s["dynamics"] @ z + bend * ca.sin(x * z[-1])
        flow = Flow(tau, change * (1 + tau) / 2, cost(z), RK4, 2) if continuous else None
        values = ca.vertcat(z, s["normals"] @ z + bend * ca.cos(z[0] + z[-1]))
        self._values = Numeric(ca.Function("values", [z, p], [ca.densify(values)]))
        self.stages = Stages(
            x,
            u,
            p,
            transition=x if continuous else x + change,
            flow=flow,
            running_cost=cost(z),
            terminal_cost=cost(ca.vertcat(x, ca.DM.zeros(nu))),
            rows=Rows(values, s["lower"], s["upper"], s["l1"], s["l2"], tuple(range(nz))),
        )
        self._interval = Numeric(interval_function(self.stages))

    def draw(
        self,
        seed: int,
        horizon: int,
        bend: float,
        model: Callable[[Stage], Stage] | None = None,
        limits: Callable[[int, Array, Stage], Stage] | None = None,
    ) -> Data:
        """A problem that is feasible, because its hard limits are laid around a simulation.

        `model(stage)` gives entries to replace before the simulation, and `limits(k, simulated rows, stage)` after it.
        """
        rng, nx, nz = np.random.default_rng(seed), self.nx, self.nz
        x = x0 = rng.normal(size=nx)
        fixed = rng.random(nx) < rng.choice([0.5, 2])
        table = []
        for k in range(horizon + 1):
            u = rng.normal(size=self.nu) * (k < horizon)
            data: Stage = {
                "dynamics": 0.3 * rng.normal(size=(nx, nz)) / np.sqrt(nz),
                "root": np.eye(nz) + 0.3 * rng.normal(size=(nz, nz)) / np.sqrt(nz),
                "slope": rng.normal(size=nz),
                "normals": rng.normal(size=(self.rows - nz, nz)) * (np.arange(nz) < (nz if k < horizon else nx)),
                "bend": np.array(bend),
            } | {name: np.zeros(self.rows) for name in ("lower", "upper", "l1", "l2")}
            data |= model(data) if model else {}
            values = self._values(np.append(x, u), self._pack(data))[0][0]
            data |= self._limits_around(values, rng)
            data |= limits(k, values, data) if limits else {}
            if k == horizon:
                idle = slice(nx, None if bend else nz)
                data["lower"][idle], data["upper"][idle] = -np.inf, np.inf
            table.append(self._pack(data))
            x = self._interval(x, u, table[-1])[0][0]
        return np.array(table), x0, fixed

    def _limits_around(self, values: Array, rng: np.random.Generator) -> Stage:
        size = values.size
        below, above = (np.where(rng.random(size) < 0.3, np.inf, rng.exponential(size=size)) for _ in range(2))
        equal, soft = rng.random(size) < 0.05, rng.random(size) < 0.2
        centre, kind = values + soft * rng.normal(size=size), rng.integers(3, size=size)
        return {
            "lower": centre - np.where(equal, 0, below),
            "upper": centre + np.where(equal, 0, above),
            "l1": np.where(soft, (kind != 0) * rng.exponential(3, size), np.inf),
            "l2": soft * (kind != 1) * rng.exponential(10, size),
        }

    def unpack(self, row: Array) -> Stage:
        """Views of one row of the table, as matrices."""
        return {name: row[self._parts[name]].reshape(shape, order="F") for name, shape in self._shapes.items()}

    def _pack(self, data: Stage) -> Array:
        return np.concatenate([data[name].ravel(order="F") for name in self._shapes])


class Rescaled:
    """A family in other units: each variable, general row and the cost is multiplied by a factor that is data."""

    def __init__(self, family: Family) -> None:
        old, nx, nz = family.stages, family.nx, family.nz
        factors, cost_factor = ca.SX.sym("factors", family.rows), ca.SX.sym("cost_factor")
        inverse = ca.diag(1 / factors[:nz])

        def inside(expression: ca.SX) -> ca.SX:
            return ca.substitute(expression, old.z, old.z / factors[:nz])

        def cost(term: Cost) -> Cost:
            return Cost(cost_factor * inside(term.value), cost_factor * inverse @ inside(term.gauss_newton) @ inverse)

        rows = old.rows
        values = ca.vertcat(old.z, (factors * inside(rows.value))[nz:])
        weights = cost_factor * rows.l1 / factors, cost_factor * rows.l2 / factors**2
        self.family = family
        self.stages = Stages(
            old.x,
            old.u,
            ca.vertcat(old.p, factors, cost_factor),
            transition=factors[:nx] * inside(old.transition),
            flow=None,
            running_cost=cost(old.running_cost),
            terminal_cost=cost(old.terminal_cost),
            rows=Rows(values, factors * rows.lower, factors * rows.upper, *weights, rows.bounded),
        )

    def rescale(self, data: Data, factors: Array, cost_factor: float) -> Data:
        p, x0, fixed = data
        return np.hstack([p, np.tile(np.append(factors, cost_factor), (len(p), 1))]), x0 * factors[: x0.size], fixed
