"""From the model as stated to the canonical stage form."""

from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca

from transcription.data import Layout
from transcription.model import CostTerm, Model, stack, symbols_in
from transcription.rows import Row, is_unlimited, scalar_rows
from transcription.stages import Cost, Flow, Rows, Stages
from transcription.tableaus import EULER, Tableau


@dataclass(frozen=True, eq=False)
class Lowered:
    """The stage form, with what it takes to feed it and to read its results in the model's terms."""

    model: Model
    stages: Stages
    layout: Layout
    rows: tuple[Row, ...]  # the origin of each of `stages.rows`


def lower(model: Model, tableau: Tableau, substeps: int) -> Lowered:
    rows = scalar_rows(model)
    layout = _layout(model, rows)
    symbols = _Symbols(model, layout)
    x, p = symbols.x, symbols.p

    equations = model.equations
    transition = symbols.rename(stack(e.state if e.continuous else e.value for e in equations))
    running_cost = symbols.cost(model.stage_costs)
    flow = None
    if layout.interval is not None:
        dt = p[layout.interval]
        rate = dt * symbols.rename(stack(e.value if e.continuous else ca.SX(0) for e in equations))
        integrand = symbols.cost(model.integral_costs)
        value, gauss_newton = dt * integrand.value, dt * integrand.gauss_newton
        if tableau == EULER and substeps == 1:
            transition = transition + rate
            running_cost = Cost(running_cost.value + value, running_cost.gauss_newton + gauss_newton)
        else:
            tau = ca.SX.sym("tau")
            if layout.time is not None:
                t = p[layout.time]
                rate, value, gauss_newton = ca.substitute([rate, value, gauss_newton], [t], [t + tau * dt])
            flow = Flow(tau, rate, Cost(value, gauss_newton), tableau, substeps)

    terminal_cost = symbols.cost(model.terminal_costs)
    nominal = tuple(size for v in model.states + model.controls for size in v.nominal or [0.0] * v.size)
    stages = Stages(x, symbols.u, p, transition, flow, running_cost, terminal_cost, symbols.rows(rows), nominal)
    return Lowered(model, stages, layout, rows)


def _layout(model: Model, rows: tuple[Row, ...]) -> Layout:
    width = 0

    def take(count: int = 1) -> int:
        nonlocal width
        width += count
        return width - count

    costs = model.stage_costs + model.integral_costs + model.terminal_costs
    expressions = [term.value for term in model.equations] + [term.value for term in costs]
    expressions += [part for c in model.constraints for part in (c.value, c.lower, c.upper, c.l1, c.l2)]
    used = symbols_in(stack(expressions))
    integrates = bool(model.integral_costs) or any(equation.continuous for equation in model.equations)

    parameters = tuple(slice(take(parameter.size), width) for parameter in model.parameters)
    time = take() if model.t.element_hash() in used else None
    interval = take() if integrates else None
    duration = take() if model.duration.element_hash() in used else None
    flags = {schedule: take() for schedule in dict.fromkeys(row.schedule for row in rows)}
    return Layout(model, width, parameters, time, interval, duration, flags)


class _Symbols:
    """Restates expressions in anonymous x, u and p, so that no user's name reaches the generated code."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self.x, self.u, self.p = ca.SX.sym("x", model.nx), ca.SX.sym("u", model.nu), ca.SX.sym("p", layout.width)
        self._z = stack([self.x, self.u])
        self._flags = layout.flags
        pairs = [(model.z, self._z)]
        pairs += [(old.symbol, self.p[new]) for old, new in zip(model.parameters, layout.parameters, strict=True)]
        times = ((model.t, layout.time), (model.duration, layout.duration))
        pairs += [(old, self.p[column]) for old, column in times if column is not None]
        self._old, self._new = stack(old for old, _ in pairs), stack(new for _, new in pairs)

    def rename(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self._old, self._new)

    def cost(self, terms: Iterable[CostTerm]) -> Cost:
        z = self._z
        value, curvature = ca.SX(0), ca.SX(z.numel(), z.numel())
        for term in terms:
            value = value + self.rename(term.value)
            curvature = curvature + ca.hessian(self.rename(term.plain), z)[0]
            for squares in term.squares:
                jacobian = ca.jacobian(self.rename(squares.residual), z)
                curvature = curvature + ca.mtimes(jacobian.T, ca.mtimes(self.rename(squares.weight), jacobian))
        return Cost(ca.densify(value), ca.tril2symm(ca.tril(ca.sparsify(curvature))))

    def rows(self, rows: tuple[Row, ...]) -> Rows:
        def where_it_holds(row: Row, limit: ca.SX, none: float) -> ca.SX:
            return ca.SX(none) if is_unlimited(limit) else ca.if_else(self.p[self._flags[row.schedule]], limit, none)

        return Rows(
            value=self.rename(stack(row.value for row in rows)),
            lower=self.rename(stack(where_it_holds(row, row.lower, -ca.inf) for row in rows)),
            upper=self.rename(stack(where_it_holds(row, row.upper, ca.inf) for row in rows)),
            l1=self.rename(stack(row.constraint.l1[row.component] for row in rows)),
            l2=self.rename(stack(row.constraint.l2[row.component] for row in rows)),
            bounded=tuple(row.variable for row in rows if row.variable is not None),
        )
