"""Keeps an MX function whole when it is called on SX symbols and expanding it would fail or be too large.

CasADi expands such a call into scalar operations. It raises if a node has no scalar form, such as a linear solve, and
writes out each weight of a network. That happens in the user's own line, before a problem sees the expression, so the
remedy has to be in `Function.call`. Calls that succeed and involve no problem's symbols are left as they are.
"""

import functools
from collections.abc import Mapping
from typing import Any

import casadi as ca

from ocp.modelling.scope import has_declared_symbol
from transcription.codegen.c_matrix_graphs import suits_loops

_NO_SCALAR_FORM = "eval_sx"  # the method that CasADi's message names
_casadi_call = ca.Function.call


@functools.wraps(_casadi_call)
def _call(function: ca.Function, *arguments: Any) -> Any:
    if len(arguments) != 1 or not (symbolic := _symbolic(arguments[0])) or not function.is_a("MXFunction"):
        return _casadi_call(function, *arguments)
    if not (any(map(has_declared_symbol, symbolic)) and suits_loops(function)):
        try:
            return _casadi_call(function, *arguments)
        except RuntimeError as error:
            if _NO_SCALAR_FORM not in str(error):
                raise
    return _casadi_call(_whole(function), *arguments)


def _symbolic(inputs: Any) -> list[ca.SX]:
    values = inputs.values() if isinstance(inputs, Mapping) else inputs if isinstance(inputs, (list, tuple)) else ()
    return [value for value in values if isinstance(value, ca.SX)]


def _whole(function: ca.Function) -> ca.Function:
    """The same function, which stays one node of an SX graph."""
    inputs = function.mx_in()
    try:
        outputs = function.call(inputs, True, False)
    except RuntimeError:  # it may not be inlined, so it is whole already
        return function
    options = {"never_inline": True, "default_in": [function.default_in(i) for i in range(function.n_in())]}
    return ca.Function(function.name(), inputs, outputs, function.name_in(), function.name_out(), options)


ca.Function.call = _call
