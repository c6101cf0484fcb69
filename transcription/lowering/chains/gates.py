"""The expressions of a part in the symbols of its chain, switched on at that part's stages alone."""

from collections.abc import Iterable

import casadi as ca

from transcription.discretisation.derivatives import only_if
from transcription.lowering.chains.chain import Part
from transcription.model import picked, stack
from transcription.stages import Cost, Flow


class Gates:
    """`z` and `p` are those of the chain. `algebraic` stands for those of the part's flow, and `tau` for its time.

    An expression may be NaN where it does not apply. So its arguments are switched off with its result, which keeps
    the NaN out of derivatives that are taken in either direction.
    """

    def __init__(self, part: Part, z: ca.SX, p: ca.SX, tau: ca.SX, algebraic: ca.SX, delay: float = 0.0) -> None:
        """`delay` is the time from the chain's stage 0 to that of the part."""
        stages, flow, origin = part.lowered.stages, part.lowered.stages.flow, part.lowered.layout.origin
        self._part, self._size, self._tau = part, z.numel(), tau
        data = [p[column] + delay * (i == origin) for i, column in enumerate(part.columns)]
        self._old, self._new = stack([stages.z, stages.p]), stack([picked(z, part.places), *data])
        if flow is not None:
            self._old, self._new = stack([self._old, flow.tau, flow.algebraic]), stack([self._new, tau, algebraic])

    def renamed(self, expression: ca.SX) -> ca.SX:
        return ca.substitute(expression, self._old, self._new)

    def gated(self, flag: ca.SX, expression: ca.SX) -> ca.SX:
        """Zero where the flag is."""
        return only_if(flag, ca.substitute(expression, self._old, ca.densify(only_if(flag, self._new))))

    def cost(self, flag: ca.SX, cost: Cost, weight: ca.SX | float = 1, more: Iterable[int] = (), size: int = 0) -> Cost:
        """`more` are the places of further variables in the Gauss-Newton matrix, of which there are `size` after z."""
        places = [*self._part.places, *(self._size + i for i in more)]
        matrix = ca.SX(self._size + size, self._size + size)
        matrix[places, places] = weight * only_if(flag, self.renamed(cost.gauss_newton))
        return Cost(ca.densify(weight * self.gated(flag, cost.value)), matrix)

    def spread(self, states: ca.SX, nx: int) -> ca.SX:
        """A column for the part's states as one for the chain's."""
        column = ca.SX(nx, 1)
        column[self._part.places[: states.numel()]] = states
        return column


def total_cost(costs: Iterable[Cost]) -> Cost:
    first, *rest = costs
    return Cost(sum((c.value for c in rest), first.value), sum((c.gauss_newton for c in rest), first.gauss_newton))


def chain_flow(
    members: list[tuple[Part, Gates, ca.SX]], nx: int, tau: ca.SX, algebraic: ca.SX, weight: ca.SX | float = 1
) -> Flow | None:
    """Each member comes with the flag of its intervals. Elsewhere, its algebraic variables are zero."""
    rate, costs, residuals, starts, last = ca.SX(nx, 1), [], [], list[int](), None
    for part, gates, runs in members:
        if (flow := part.lowered.stages.flow) is None:
            continue
        own, last = list(range(len(starts), len(starts) + flow.algebraic.numel())), flow
        rate += gates.spread(gates.gated(runs, flow.rate), nx)
        costs.append(gates.cost(runs, flow.cost, weight, own, algebraic.numel()))
        residuals.append(
            stack([gates.gated(runs, flow.residual)]) + only_if(ca.logic_not(runs), picked(algebraic, own))
        )
        starts += [part.places[j] for j in flow.algebraic_start]
    if last is None:
        return None
    parts = ca.densify(rate), total_cost(costs), last.tableau, last.substeps
    return Flow(tau, *parts, algebraic, stack(residuals), tuple(starts))
