"""Tensor-product B-splines as SX.

Only the reading of arrays is a call. It has no derivative, so the value and all derivatives share one array of
coefficients and one reading of it, and the rest is arithmetic that the engine does for several stages at once.
"""

import casadi as ca
import numpy as np

from solvers.types import Array
from transcription.lookup import read

_BRANCHES = 16  # of the search for an interval: comparisons are vectorised, and each level costs a call


def spline(knots: list[Array], coefficients: Array, degree: int, point: ca.SX) -> ca.SX:
    """`coefficients` has one axis for each entry of `point`, and one for the components. The outer pieces continue."""
    strides = np.cumprod([1, *coefficients.shape[:0:-1]])[::-1]
    first, offsets, weights = ca.SX(0), np.zeros(1, dtype=int), ca.SX(1)
    for t, x, stride in zip(knots, ca.vertsplit(point), strides[:-1], strict=True):
        piece = _count_below(t[degree + 1 : -degree - 1], x)
        first += int(stride) * piece
        offsets = np.add.outer(offsets, stride * np.arange(degree + 1)).ravel()
        weights = ca.kron(weights, _basis(read(t, piece, np.arange(1, 2 * degree + 1)), x))
    components = coefficients.shape[-1]
    near = read(coefficients.ravel(), first, np.add.outer(offsets, np.arange(components)).ravel())
    return ca.reshape(near, components, offsets.size) @ weights


def _basis(t: ca.SX, x: ca.SX) -> ca.SX:
    """The B-splines that are nonzero on the middle interval of these knots, by the Cox-de Boor recursion."""
    degree, values = t.numel() // 2, ca.SX(1)
    for order in range(1, degree + 1):
        left, right = t[degree - order : degree], t[degree : degree + order]
        share = (x - left) / (right - left)
        values = ca.vertcat((1 - share) * values, 0) + ca.vertcat(0, share * values)
    return values


def _count_below(breaks: Array, x: ca.SX) -> ca.SX:
    """How many of the increasing `breaks` are at most x."""
    stride = 1
    while stride * _BRANCHES <= breaks.size:
        stride *= _BRANCHES
    count = stride * ca.sum1(ca.DM(breaks[stride - 1 :: stride]) <= x) if breaks.size else ca.SX(0)
    while stride := stride // _BRANCHES:
        # Beyond the array's end the probes are NaN, and do not count.
        count += stride * ca.sum1(read(breaks, count, stride * np.arange(1, _BRANCHES) - 1) <= x)
    return count
