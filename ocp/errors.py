"""Exceptions and warnings, and the wording that their messages share."""

import difflib
from collections.abc import Iterable


class ModelError(ValueError):
    """The problem as stated is malformed."""


class SolveError(RuntimeError):
    """A step of a controller with `on_failure="raise"` failed; `controller.solution` has the details."""


class SolveWarning(RuntimeWarning):
    """A step of a controller failed, and it fell back on its last good plan."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among the valid ones, with the nearest spelling."""
    valid = list(valid)
    if not valid:
        return f"Unknown {kind} {name!r}: there is none."
    folded = {choice.lower(): choice for choice in valid}
    nearest = difflib.get_close_matches(str(name).lower(), folded, n=1)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from {', '.join(map(repr, valid))}."
