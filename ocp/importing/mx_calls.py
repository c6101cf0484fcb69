"""Lets any MX function be called on SX symbols.

CasADi expands such a call, and raises if the function holds a node with no scalar form, such as a linear solve. That
happens in the user's own line, before a problem sees the expression, so the remedy has to be in `Function.call`.
Calls that CasADi can make by itself are left as they are.
"""

import functools
from typing import Any

import casadi as ca

_NO_SCALAR_FORM = "eval_sx"  # the method that CasADi's message names


def _with_opaque_fallback(call: Any) -> Any:
    @functools.wraps(call)
    def call_or_keep_whole(function: ca.Function, *arguments: Any) -> Any:
        try:
            return call(function, *arguments)
        except RuntimeError as error:
            if _NO_SCALAR_FORM not in str(error) or len(arguments) != 1 or not function.is_a("MXFunction"):
                raise
        return call(_opaque(function), *arguments)

    return call_or_keep_whole


def _opaque(function: ca.Function) -> ca.Function:
    """The same function, which stays one node of an SX graph."""
    inputs = function.mx_in()
    defaults = [function.default_in(i) for i in range(function.n_in())]
    options = {"never_inline": True, "default_in": defaults}
    return ca.Function(function.name(), inputs, function.call(inputs), function.name_in(), function.name_out(), options)


ca.Function.call = _with_opaque_fallback(ca.Function.call)
