"""One interval of the dynamics as CasADi expressions."""

from typing import NamedTuple

import casadi as ca

from transcription.stages import Stages


class Interval(NamedTuple):
    following: ca.SX  # the next state
    cost: ca.SX  # the integral cost
    nodes: list[tuple[float, ca.SX, float]]  # (weight, z, tau) of the quadrature


def integrate(stages: Stages) -> Interval:
    x, u, p, flow = stages.x, stages.u, stages.p, stages.flow
    state, cost, nodes = x, ca.SX(0), []
    if flow is not None:
        slope = ca.Function("slope", [x, u, p, flow.tau], [flow.rate, flow.cost.value])
        h, tableau = 1 / flow.substeps, flow.tableau
        for substep in range(flow.substeps):
            rates: list[ca.SX] = []
            for a, b, c in zip(tableau.a, tableau.b, tableau.c, strict=True):
                point = state + h * sum(weight * rate for weight, rate in zip(a, rates, strict=False))
                rate, integrand = slope(point, u, p, (substep + c) * h)
                rates.append(rate)
                nodes.append((h * b, ca.vertcat(point, u), (substep + c) * h))
                cost += h * b * integrand
            state = state + h * sum(b * rate for b, rate in zip(tableau.b, rates, strict=True))
    return Interval(ca.densify(stages.transition - x + state), cost, nodes)


def interval_function(stages: Stages) -> ca.Function:
    """(x, u, p) -> (the next state, the integral cost of the interval)."""
    return ca.Function("interval", [stages.x, stages.u, stages.p], list(integrate(stages)[:2]))


def integral_gauss_newton(stages: Stages, interval: Interval) -> ca.SX:
    """The Gauss-Newton matrix of the integrand at each node, carried back to z."""
    z, flow = stages.z, stages.flow
    total = ca.SX(z.numel(), z.numel())
    if flow is not None and flow.cost.gauss_newton.nnz():
        curvature = ca.Function("curvature", [z, stages.p, flow.tau], [flow.cost.gauss_newton])
        for weight, node, tau in interval.nodes:
            sensitivity = ca.jacobian(node, z)
            total += weight * sensitivity.T @ curvature(node, stages.p, tau) @ sensitivity
    return total
