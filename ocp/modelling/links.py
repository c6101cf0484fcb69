"""`delta` and `at_start`: symbols that stand for a value at another stage."""

from typing import Any

import casadi as ca

from ocp.errors import ModelError
from ocp.modelling.expressions import describe
from ocp.modelling.scope import Role, Scope
from transcription.model import Link, entries, stack


class Links:
    """One symbol for each value, however often it is asked for."""

    def __init__(self, scope: Scope, t: ca.SX) -> None:
        self._scope, self._t = scope, t
        # Both by the identity of the value.
        self.memories: dict[int, Link] = {}
        self.starts: dict[int, Link] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled symbols have new identities."""
        vars(self).update(state)
        self.memories, self.starts = (
            {link.value.element_hash(): link for link in links.values()} for links in (self.memories, self.starts)
        )

    def delta(self, expression: object, source: str) -> ca.SX:
        value = self._scope.column(expression, "delta()")
        if self._scope.roles(value, "delta()") & {"algebraic"} or ca.depends_on(value, self._t):
            raise ModelError("delta() takes an expression of controls, states and parameters: not time or algebraics.")
        changing, before = [], []
        for symbol in ca.symvar(value):
            (role,) = self._scope.roles(symbol, "delta()")
            if role in ("state", "control", "linear control", "memory", "parameter"):
                changing.append(symbol)
                previous: Role = "parameter" if role == "parameter" else "memory"
                before.append(self._link(self.memories, "previous", symbol, previous, source))
        return value - ca.substitute(value, stack(changing), stack(before))

    def at_start(self, expression: object, source: str) -> ca.SX:
        values = entries(self._scope.column(expression, "at_start()"))
        return stack(
            v if v.is_constant() else self._link(self.starts, "initial", v, "constant", source) for v in values
        )

    def _link(self, links: dict[int, Link], kind: str, value: ca.SX, role: Role, source: str) -> ca.SX:
        if value.element_hash() not in links:
            symbol = self._scope.declare([f"{kind} {describe(value) or len(links)}"], role)
            links[value.element_hash()] = Link(symbol, value, source)
        return links[value.element_hash()].symbol
