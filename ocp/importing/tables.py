"""Lookup tables and splines, with a defined value outside their grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import casadi as ca
import numpy as np

from ocp.arrays import as_array
from ocp.importing.splines import spline
from ocp.types import Numbers
from solvers.arguments import as_choice
from solvers.types import Array

_FEWEST_POINTS = {"linear": 2, "cubic": 4}


def table(
    grid: Numbers,
    values: Numbers | ca.SX,
    method: Literal["linear", "cubic"] = "linear",
    *,
    outside: Literal["hold", "extrapolate"] = "hold",
) -> ca.Function | Callable[..., ca.SX]:
    """A function through tabulated values, with one argument for each axis. Call it on symbols or numbers.

    `grid` is one increasing array, or a list of them; `values[i, j]` belongs to `grid[0][i], grid[1][j]`, and one more
    dimension at the end makes the result a vector. `method` is "linear", or "cubic" for the not-a-knot spline.
    Beyond the grid, `outside="hold"` keeps the value at the edge and `"extrapolate"` follows the tangent there.
    `values` may be a parameter of the problem, for a grid of one or two axes.
    """
    as_choice(method, "method of table()", _FEWEST_POINTS)
    as_choice(outside, "value of outside=", ("hold", "extrapolate"))
    axes = _axes(grid, method)
    if isinstance(values, ca.SX) and not values.is_constant():
        return _symbolic_table(axes, values, method, outside)
    shape = tuple(len(axis) for axis in axes)
    data = as_array(values, "The values of table()")
    if data.shape[: len(axes)] != shape or data.ndim > len(axes) + 1 or not data.size:
        raise ValueError(
            f"The values of table() must have the grid's shape {shape}, with one more dimension for a vector at each "
            f"point; got shape {data.shape}."
        )
    return _numeric_table(axes, data.reshape(*shape, -1), method, outside)


def _numeric_table(axes: list[Array], data: Array, method: str, outside: str) -> ca.Function:
    point, nearest = ca.SX.sym("point", len(axes)), ca.SX.sym("nearest", len(axes))
    if method == "linear" and outside == "extrapolate":
        value = _interpolant(axes, data, method, point)
    else:
        value = _interpolant(axes, data, method, nearest)
        if outside == "extrapolate":
            for i in range(len(axes)):  # one axis after another, so that the slope is continuous at the corners too
                value += ca.jacobian(value, nearest[i]) * (point[i] - nearest[i])
        value = ca.substitute(value, nearest, ca.vertcat(*map(_clamped, ca.vertsplit(point), axes)))
    return ca.Function("table", ca.vertsplit(point), [ca.densify(value)])


def _symbolic_table(axes: list[Array], values: ca.SX, method: str, outside: str) -> Callable[..., ca.SX]:
    """An interpolant is linear in its data. The weights along an axis are the table of the identity matrix."""
    shape = tuple(len(axis) for axis in axes)
    if len(axes) > 2 or values.shape[: len(axes)] != shape:
        raise ValueError(
            f"Symbolic values of table() need a grid of one or two axes, and its shape {shape}; got shape "
            f"{values.shape}."
        )
    weights = [_numeric_table([axis], np.eye(len(axis)), method, outside) for axis in axes]

    def lookup(*point: Any) -> ca.SX:
        if len(point) != len(axes):
            raise TypeError(f"The table takes one argument for each of its {len(axes)} axes, got {len(point)}.")
        along_first = values.T @ weights[0](point[0])
        return along_first if len(axes) == 1 else weights[1](point[1]).T @ along_first

    return lookup


def _interpolant(axes: list[Array], data: Array, method: str, point: ca.SX) -> ca.SX:
    """Fitted one axis at a time. `casadi.interpolant` solves for all at once, which is slow on a large grid."""
    if method == "linear":
        return spline([np.pad(axis, 1, mode="edge") for axis in axes], data, 1, point)
    from scipy.interpolate import make_interp_spline

    knots = []
    for i, axis in enumerate(axes):
        fit = make_interp_spline(axis, data, k=3, axis=i)
        knots.append(fit.t)
        data = np.moveaxis(fit.c, 0, i)
    return spline(knots, data, 3, point)


def _clamped(x: ca.SX, axis: Array) -> ca.SX:
    """Unlike fmin and fmax, this has the whole slope on the edge itself, and lets NaN through."""
    return ca.if_else(x < axis[0], axis[0], ca.if_else(x > axis[-1], axis[-1], x))


def _axes(grid: Any, method: str) -> list[Array]:
    several = isinstance(grid, (list, tuple)) and len(grid) > 0 and all(np.ndim(axis) > 0 for axis in grid)
    axes = [as_array(axis, "The grid of table()") for axis in (grid if several else [grid])]
    for axis in axes:
        if axis.ndim != 1:
            raise ValueError(f"The grid of table() must be a flat array or a list of them, got shape {axis.shape}.")
        if len(axis) < _FEWEST_POINTS[method]:
            raise ValueError(f"A {method} table needs at least {_FEWEST_POINTS[method]} points an axis, got {axis}.")
        if (np.diff(axis) <= 0).any():
            raise ValueError(f"The grid of table() must be strictly increasing, got {axis}.")
    return axes
