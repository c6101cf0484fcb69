"""One interval of the dynamics as a CasADi function."""

import casadi as ca

from transcription.stages import Stages


def interval_function(stages: Stages) -> ca.Function:
    """(x, u, p) -> (the next state, the integral cost of the interval)."""
    x, u, p, flow = stages.x, stages.u, stages.p, stages.flow
    state, cost = x, ca.SX(0)
    if flow is not None:
        slope = ca.Function("slope", [x, u, p, flow.tau], [flow.rate, flow.cost.value])
        h, tableau = 1 / flow.substeps, flow.tableau
        for substep in range(flow.substeps):
            rates: list[ca.SX] = []
            for a, b, c in zip(tableau.a, tableau.b, tableau.c, strict=True):
                point = state + h * sum(weight * rate for weight, rate in zip(a, rates, strict=False))
                rate, integrand = slope(point, u, p, (substep + c) * h)
                rates.append(rate)
                cost += h * b * integrand
            state = state + h * sum(b * rate for b, rate in zip(tableau.b, rates, strict=True))
    return ca.Function("interval", [x, u, p], [ca.densify(stages.transition - x + state), cost])
