"""What an editor, a type checker and `help()` see of the public names."""

import inspect
import re
from dataclasses import fields
from typing import Any, Literal, get_args, get_origin, get_type_hints

import pytest

import ocp
import solvers
from ocp.drop_in.nlp_solver import NlpMethod
from ocp.settings import METHODS, Settings, SolverOptions
from solvers import nlp, qp
from transcription.tableaus import ORDERS

OPTIONS = get_type_hints(SolverOptions)


def choices(hint):
    if get_origin(hint) is Literal:
        return set(get_args(hint))
    return set().union(*(choices(part) for part in get_args(hint) if get_origin(part) is Literal))


def test_the_typed_options_are_those_that_are_accepted():
    assert set(OPTIONS) == {field.name for field in fields(Settings) if not field.metadata}  # the rest are arguments
    assert choices(OPTIONS["method"]) == set(METHODS)
    assert choices(OPTIONS["qp"]) == {"auto", "riccati", *qp.METHODS}
    assert choices(OPTIONS["integrator"]) == set(ORDERS)
    assert choices(NlpMethod) == set(nlp.METHODS)


@pytest.mark.parametrize("build", [ocp.Problem.solver, ocp.Problem.controller])
def test_help_lists_each_option_with_a_default_that_changes_nothing(build):
    parameters = inspect.signature(build).parameters
    assert Settings.parse({name: parameters[name].default for name in OPTIONS}) == Settings()
    assert set(OPTIONS) <= set(re.findall(r"\w+", build.__doc__))


def test_names_that_load_on_first_use_are_listed_and_others_refused():
    assert set(ocp.__all__) <= set(dir(ocp))
    assert [getattr(ocp, name).__name__ for name in ocp.__all__] == ocp.__all__
    assert re.fullmatch(r"\d+\.\d+\.\d+", ocp.__version__)
    with pytest.raises(AttributeError, match="no attribute 'Sensitive'"):
        _ = ocp.Sensitive


def public_functions():
    """Each exported function, and the methods and properties of each exported class that users call."""
    for package in (ocp, solvers):
        for name in package.__all__:
            item = getattr(package, name)
            if inspect.isfunction(item):
                yield name, item
                continue
            for attribute, member in inspect.getmembers(item):
                function = getattr(member, "fget", None) or getattr(member, "func", member)
                is_public = not attribute.startswith("_") or attribute in ("__init__", "__call__", "__getitem__")
                if is_public and inspect.isfunction(function) and function.__module__.startswith(("ocp", "solvers")):
                    yield f"{name}.{attribute}", function


def test_no_public_signature_has_any():
    functions = dict(public_functions())
    assert {"Problem.der", "Controller.time", "Transcription.kkt", "QP.__init__", "solve_qp"} <= set(functions)
    vague = [
        f"{name}: {parameter}"
        for name, function in functions.items()
        for parameter, hint in function.__annotations__.items()
        if has_any(hint, function.__globals__)
    ]
    assert vague == []


def has_any(hint, namespace):
    """Through aliases too. NumPy's own types, such as ArrayLike, have Any inside for a shape or dtype."""
    if isinstance(hint, str):
        return any(has_any(namespace.get(word), {}) for word in re.findall(r"\w+", hint))
    origin = get_origin(hint)
    if origin is Literal or getattr(origin, "__module__", "").startswith("numpy"):
        return False
    return hint is Any or any(has_any(part, namespace) for part in (hint if type(hint) is list else get_args(hint)))
