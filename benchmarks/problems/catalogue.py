"""The closed loops of the speed benchmarks, by name."""

from benchmarks.problems.further import ALL_CASES
from benchmarks.problems.jumps import JUMPS
from benchmarks.problems.loop import Loop
from benchmarks.problems.tracking import CASES

STANDARD = (*CASES, *JUMPS)
"""Those on which the speed targets are judged."""
NAMES = (*ALL_CASES, *JUMPS)


def loop_named(name: str) -> Loop:
    return JUMPS[name]() if name in JUMPS else ALL_CASES[name]().loop
