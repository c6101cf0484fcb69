"""Importing this checks that the packages which `ocp` needs are its own, and not a user's files of the same name."""

import os
import sys
from importlib.util import find_spec


def _check(name: str) -> None:
    if name in sys.modules:
        found = getattr(sys.modules[name], "__file__", None)
    else:
        spec = find_spec(name)  # without running the user's file
        if spec is None:
            return  # the import itself says so
        found = spec.origin
    ours = os.path.join(os.path.dirname(os.path.dirname(os.path.realpath(__file__))), name)
    if found is None or os.path.dirname(os.path.realpath(found)) != ours:
        raise ImportError(
            f"{found or f'Another module named {name!r}'} shadows the package {name!r} that `ocp` needs ({ours}). "
            f"Rename it, for example to my_{name}.",
            name=name,
            path=found,
        )


_check("solvers")
_check("transcription")
