"""The named variables and parameters of a problem."""

from collections.abc import Sequence
from dataclasses import replace

import casadi as ca

from ocp.arrays import as_sizes
from ocp.errors import ModelError
from ocp.forecasts import Forecast, Stages, parameter_value
from ocp.labels import in_order, value_of
from ocp.modelling.scope import Role, Scope
from solvers.arguments import as_count
from transcription.limits import MAX_VARIABLES
from transcription.model import Parameter, Variable

MAX_SIZE = 100_000  # each component is a symbol made in Python, so a mistyped size would seem to hang


class Declarations:
    """Each kind in the order of declaration. No two share a name."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._names: set[str] = set()
        self.states: list[Variable] = []
        self.controls: list[Variable] = []
        self.algebraics: list[Variable] = []
        self.constants: list[Variable] = []
        self.parameters: list[Parameter] = []

    @property
    def unknowns(self) -> list[Variable]:
        return self.states + self.controls + self.algebraics + self.constants

    def add_unknown(self, name: str, size: int, role: Role, nominal: object, guess: object = None) -> ca.SX:
        kinds = {
            "state": self.states,
            "control": self.controls,
            "linear control": self.controls,
            "algebraic": self.algebraics,
            "constant": self.constants,
        }
        variable = replace(self._declare(name, size, role, nominal, guess), is_linear=role == "linear control")
        kinds[role].append(variable)
        return variable.symbol

    def add_parameter(self, name: str, size: int | tuple[int, int], value: object, stages: Stages) -> ca.SX:
        shape = _as_shape(size, name) if isinstance(size, (tuple, list)) else None
        size = as_count(size if shape is None else shape[0] * shape[1], f"The size of {name!r}", 1, MAX_SIZE)
        checked = None if value is None else parameter_value(Variable(name, ca.SX(), size, shape=shape), value, stages)
        if isinstance(checked, Forecast):
            raise ModelError(f"A declared value stays with its stages, so pass the series for {name!r} in params=.")
        symbol = self._declare(name, size, "parameter", shape=shape).symbol
        self.parameters.append(Parameter(name, symbol, size, checked, shape=shape))
        return symbol if shape is None else ca.reshape(symbol, shape[::-1]).T

    def new_names(self, names: str) -> list[str]:
        """The words of "x v" or "x, v". All are checked before any is declared."""
        words = names.replace(",", " ").split() if isinstance(names, str) else []
        if not words or len(set(words)) < len(words):
            raise ModelError(f"Expected different names in one string, such as 'x v', got {names!r}.")
        for word in words:
            self._check_new(word)
        return words

    def _check_new(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"A name must be a non-empty string, got {name!r}.")
        if name in self._names:
            raise ModelError(f"The name {name!r} is already in use in this problem.")

    def _declare(
        self,
        name: str,
        size: int,
        role: Role,
        nominal: object = None,
        guess: object = None,
        shape: tuple[int, int] | None = None,
    ) -> Variable:
        self._check_new(name)
        size = as_count(size, f"The size of {name!r}", 1, MAX_SIZE)
        if role != "parameter" and (count := size + sum(unknown.size for unknown in self.unknowns)) > MAX_VARIABLES:
            raise ModelError(f"With {name!r} a stage has {count:,} variables, and the limit is {MAX_VARIABLES:,}.")
        blank, what = Variable(name, ca.SX(), size, shape=shape), f"The nominal value of {name!r}"
        sizes = None if nominal is None else as_sizes(in_order(nominal, blank.labels, what), size, what)
        start = None if guess is None else value_of(blank, guess, f"The guess of {name!r}")
        self._names.add(name)
        unbound = replace(blank, nominal=sizes, guess=start)
        self._scope.named[name] = self._scope.declare(unbound.labels, role)
        return replace(unbound, symbol=self._scope.named[name])


def _as_shape(size: Sequence[object], name: str) -> tuple[int, int]:
    if len(size) != 2:
        raise ModelError(f"The size of {name!r} must be a number or (rows, columns), got {size!r}.")
    rows, columns = (as_count(count, f"Each side of {name!r}", 1, MAX_SIZE) for count in size)
    return rows, columns
