"""The arguments of `control_horizon` and `move_blocks`, as the stages at which controls may not move."""

from collections.abc import Iterable
from itertools import accumulate

import casadi as ca

from ocp.errors import ModelError
from ocp.modelling.scope import Scope
from solvers.arguments import as_count
from transcription.model import Blocking, entries, symbols_in


def held_after(moves: object, horizon: int) -> tuple[int, ...]:
    return tuple(range(as_count(moves, "The control horizon M", 1, horizon), horizon))


def held_within(lengths: object, horizon: int) -> tuple[int, ...]:
    if isinstance(lengths, str) or not isinstance(lengths, Iterable):
        raise ModelError(f"move_blocks() takes a list of lengths, such as [1, 2, 4], got {lengths!r:.80}.")
    counts = [as_count(length, "The length of a block", 1, horizon) for length in lengths]
    if sum(counts) != horizon:
        raise ModelError(f"The lengths of move_blocks() must add up to N = {horizon}, but add up to {sum(counts)}.")
    starts = set(accumulate(counts, initial=0))
    return tuple(k for k in range(horizon) if k not in starts)


def check_blockable(controls: ca.SX, call: str, earlier: list[Blocking], scope: Scope) -> None:
    if controls.numel() == 0:
        raise ModelError(f"{call} has no control to act on: declare the controls first.")
    for control in entries(controls):
        if scope.roles(control, call) == {"linear control"}:
            raise ModelError(f'{call} cannot act on {control}, which has hold="linear". Name the others in controls=.')
        if not control.is_symbolic() or scope.roles(control, call) != {"control"}:
            raise ModelError(f"controls= of {call} takes controls, got {control!s:.80}.")
        for other in earlier:
            if control.element_hash() in symbols_in(other.controls):
                raise ModelError(f"The moves of {control.name()!r} are already set by {other.name} at {other.source}.")
    if len(symbols_in(controls)) < controls.numel():
        raise ModelError(f"controls= of {call} names a control twice.")
