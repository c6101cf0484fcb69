"""Pickles that carry work between processes of the same version. They are not a storage format."""

import copyreg
import io
import os
import pickle
import sys
import threading
from collections import deque
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

import casadi as ca

from ocp.chain_solutions import PhasedSolution, ScenarioSolution, part_of, solution_of
from ocp.settings import Settings
from ocp.solution import Solution, record_of, whole_of
from ocp.solving.controller_runtime import ControllerRuntime
from ocp.solving.refinement import RefiningRuntime
from ocp.solving.runtime import Runtime
from ocp.solving.solver_runtime import SolverRuntime
from ocp.version import __version__
from solvers.stagewise import Result
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.lowering.statement import statement_of
from transcription.model import Model

Sealed = tuple[str, bytes]
"""The serialised CasADi expressions of a value, and a pickle of the rest."""
Parcel = tuple[bytes, Sealed]
"""A model, after a key that all its copies share."""

KEPT_MODELS = 8  # a worker keeps so many, with their libraries, from one task to the next; a study has a few
KEY_BYTES = 16  # as in a UUID, so that no two models draw the same key

_lock = threading.Lock()
_parcels: WeakKeyDictionary[Lowered, Parcel] = WeakKeyDictionary()
_by_key: WeakValueDictionary[bytes, Lowered] = WeakValueDictionary()
_recent: deque[Lowered] = deque(maxlen=KEPT_MODELS)


class Stamp:
    """Goes first in a pickle, so that another version is refused before anything else is read."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _check_versions, (_versions(),)


def _versions() -> str:
    return f"ocpkit {__version__} with CasADi {ca.__version__}"


def _check_versions(origin: str) -> Stamp:
    """Pickles of every version call this function and `_solution` by name, so neither may move."""
    if origin != _versions():
        raise pickle.UnpicklingError(_refusal(origin))
    return Stamp()


def _refusal(origin: str) -> str:
    return (
        f"This pickle was made by {origin}, but this is {_versions()}. Pickles only carry work between "
        "processes of the same version: install that on every worker, and store results as arrays."
    )


class MovedError(pickle.UnpicklingError, ImportError):
    """A name of version 0.1.0 was asked for: by a pickle, or by an import of what was never public."""

    def __str__(self) -> str:
        return f"{self.args[0]} no longer exists. {_refusal('ocpkit 0.1.0')}"


class _MovedModules:
    """An import finder that is asked last. A pickle of 0.1.0 names its class's module before any stamp is read."""

    _NAMES = "cases closed_loop constraints costs grid inspection linear nlp_solver report sensitivity symbols"

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        package, _, module = name.partition(".")
        if package == "ocp" and module in self._NAMES.split():
            raise MovedError(name)


def seal(value: Any) -> Sealed:
    """Expressions are serialised all at once, since apart each would get symbols of its own."""
    expressions = [ca.SX()]  # an empty list would have no type

    class Pickler(pickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, ca.SX):
                return None
            expressions.append(item)
            return len(expressions) - 1

        def reducer_override(self, item: Any) -> Any:
            # Inside a seal a model is plain data.
            return item.__reduce_ex__(pickle.DEFAULT_PROTOCOL) if isinstance(item, Model) else NotImplemented

    rest, serialiser = io.BytesIO(), ca.StringSerializer()
    Pickler(rest).dump(value)
    serialiser.pack(expressions)
    return serialiser.encode(), rest.getvalue()


def unseal(sealed: Sealed) -> Any:
    expressions = ca.StringDeserializer(sealed[0]).unpack()

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, index: int) -> Any:
            return expressions[index]

    return Unpickler(io.BytesIO(sealed[1])).load()


def pack(lowered: Lowered) -> Parcel:
    """The same object each time, so that a pickle of many solutions holds their model once."""
    with _lock:
        if lowered not in _parcels:
            _register(lowered, (os.urandom(KEY_BYTES), seal(statement_of(lowered))))
        return _parcels[lowered]


def unpack(parcel: Parcel, settings: Settings) -> Lowered:
    """A process lowers a model once. Where it came from, it is the original, with the user's own symbols."""
    with _lock:
        lowered = _by_key.get(parcel[0])
        if lowered is None:
            lowered = settings.lower(unseal(parcel[1]))
            _register(lowered, parcel)
            _recent.append(lowered)
        return lowered


def _register(lowered: Lowered, parcel: Parcel) -> None:
    _parcels[lowered], _by_key[parcel[0]] = parcel, lowered


def _reduce_solution(solution: Solution) -> tuple[Any, ...]:
    if (whole := whole_of(solution)) is not None:
        return part_of, whole
    lowered, settings, data, result = record_of(solution)
    return _solution, (Stamp(), pack(lowered), settings, data, result)


def _solution(_: Stamp, parcel: Parcel, settings: Settings, data: Data, result: Result) -> Solution:
    return solution_of(unpack(parcel, settings), settings, data, result)


def _reduce_runtime(runtime: Runtime) -> tuple[Any, ...]:
    """Its copy is a new runtime, which has no past: that is all that the workers of a batch need."""
    options = (runtime.options,) if isinstance(runtime, ControllerRuntime) else ()
    return _runtime, (Stamp(), type(runtime), pack(runtime.lowered), runtime.settings, *options)


def _runtime(_: Stamp, kind: type[Runtime], parcel: Parcel, settings: Settings, *options: object) -> Runtime:
    return kind(unpack(parcel, settings), settings, *options)


sys.meta_path.append(_MovedModules())
for _runtime_class in (Runtime, SolverRuntime, RefiningRuntime, ControllerRuntime):
    copyreg.pickle(_runtime_class, _reduce_runtime)
for _solution_class in (Solution, PhasedSolution, ScenarioSolution):
    copyreg.pickle(_solution_class, _reduce_solution)
copyreg.pickle(Model, lambda model: (unseal, (seal(model),)))
