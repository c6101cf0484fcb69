"""The derivatives of one interval of an explicit Runge-Kutta method, from those of the slope at its nodes.

All products are sparse, which keeps the zeros out of the expressions. Each function returns None if it would take more
than `max_operations` multiply-adds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from transcription.stages import Flow


class Sensitivities(NamedTuple):
    """Jacobians by z."""

    increment: ca.SX  # of the integral of the slope
    nodes: list[ca.SX]


def sensitivities(flow: Flow, slope_jacobians: Sequence[ca.SX], max_operations: int) -> Sensitivities | None:
    tableau, nx, length = flow.tableau, flow.rate.numel(), 1 / flow.substeps
    increment = ca.SX(*slope_jacobians[0].shape)
    nz, operations = increment.size2(), 0
    nodes: list[ca.SX] = []
    for _ in range(flow.substeps):
        slopes: list[ca.SX] = []
        for couplings in tableau.a:
            moved = _weighted_sum(increment, [length * weight for weight in couplings], slopes)
            jacobian, node = slope_jacobians[len(nodes)], ca.SX.eye(nz) + ca.vertcat(moved[:nx, :], ca.SX(nz - nx, nz))
            operations += _multiply_adds(jacobian, node) + 2 * moved.nnz()
            if operations > max_operations:
                return None
            nodes.append(node)
            slopes.append(jacobian @ node)
        increment = _weighted_sum(increment, [length * weight for weight in tableau.b], slopes)
    return Sensitivities(increment, nodes)


def interval_hessian(nodes: Sequence[ca.SX], slope_hessians: Sequence[ca.SX], max_operations: int) -> ca.SX | None:
    """The lower triangle of the sum of Z'HZ, with Z the sensitivity of a node and H the slope's Hessian there."""
    pairs = list(zip(nodes, slope_hessians, strict=True))
    if (operations := sum(_multiply_adds(hessian, node) for node, hessian in pairs)) > max_operations:
        return None
    stacked, curvature = ca.vertcat(*nodes).T, ca.vertcat(*(hessian @ node for node, hessian in pairs))
    if operations + _multiply_adds(stacked, curvature) // 2 > max_operations:
        return None
    return ca.tril(stacked @ curvature)


def _weighted_sum(start: ca.SX, weights: Sequence[float], terms: Sequence[ca.SX]) -> ca.SX:
    return sum((weight * term for weight, term in zip(weights, terms, strict=False) if weight), start)


def _multiply_adds(left: ca.SX, right: ca.SX) -> int:
    starts = left.sparsity().colind()
    return sum(starts[row + 1] - starts[row] for row in right.sparsity().row())
