"""Which symbols belong to a problem, and in what role."""

from typing import Any, Literal
from weakref import WeakValueDictionary

import casadi as ca

from ocp.errors import ModelError
from ocp.modelling.expressions import as_column
from ocp.modelling.symbols import mark_as_time
from ocp.modelling.sympy_models import bind

Role = Literal[
    "state", "control", "linear control", "algebraic", "constant", "memory", "parameter", "time", "free time"
]
"""A memory is the previous value of a state or control. With a free duration, t and T are "free time"."""

_owners: WeakValueDictionary[int, "Scope"] = WeakValueDictionary()


def has_declared_symbol(expression: ca.SX) -> bool:
    """Of any problem."""
    return any(symbol.element_hash() in _owners for symbol in ca.symvar(expression))


class Scope:
    def __init__(self) -> None:
        # Holding the symbol keeps its identity from being reused.
        self._known: dict[int, tuple[Role, ca.SX]] = {}
        self.named: dict[str, ca.SX] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickled symbols have new identities."""
        vars(self).update(state)
        known, self._known = self._known, {}
        for role, symbol in known.values():
            self._register([symbol], role)

    def declare(self, labels: list[str], role: Role) -> ca.SX:
        """A new column of symbols."""
        symbols = [ca.SX.sym(label) for label in labels]
        self._register(symbols, role)
        return ca.vertcat(*symbols)

    def adopt(self, expression: ca.SX, what: str) -> ca.SX:
        """Every expression enters here. SymPy's symbols become those of the same name; foreign ones are refused."""
        expression = bind(expression, self.named)
        self.roles(expression, what)
        return expression

    def column(self, expression: object, what: str) -> ca.SX:
        """What a user wrote, as a column in this scope's symbols."""
        return self.adopt(as_column(expression, what), what)

    def roles(self, expression: ca.SX, what: str) -> set[Role]:
        """The roles of the symbols in an expression. Refuses one that was not declared here."""
        roles: set[Role] = set()
        for symbol in ca.symvar(expression):
            if (known := self._known.get(symbol.element_hash())) is None:
                raise ModelError(
                    f"{what} uses the symbol {symbol.name()!r}, which does not belong to this problem. "
                    "Declare it with this problem's state(), control() or parameter()."
                )
            roles.add(known[0])
        return roles

    def is_data(self, expression: ca.SX, what: str) -> bool:
        """Whether an expression is free of unknowns."""
        return self.roles(expression, what) <= {"parameter", "time"}

    def _register(self, symbols: list[ca.SX], role: Role) -> None:
        known = {symbol.element_hash(): (role, symbol) for symbol in symbols}
        self._known.update(known)
        _owners.update(dict.fromkeys(known, self))
        if role in ("time", "free time"):
            for symbol in symbols:
                mark_as_time(symbol)
