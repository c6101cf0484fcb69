"""Time from the top of a script to a ready solver, in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def startup_seconds(case: str) -> tuple[float, float]:
    """With an empty cache, then with the one that this filled."""
    with tempfile.TemporaryDirectory() as cache:
        command, environment = [sys.executable, "-m", __name__, case], os.environ | {"OCPKIT_CACHE": cache}
        root = Path(__file__).parents[2]
        runs = [subprocess.check_output(command, env=environment, cwd=root).split() for _ in range(2)]
    cold, cached = (float(building) + float(importing) for importing, building in runs)
    return cold, cached


def _measure(name: str) -> tuple[float, float]:
    start = time.perf_counter()
    from benchmarks.problems.catalogue import loop_named

    importing = time.perf_counter() - start
    loop = loop_named(name)  # finding a chain's rest position is not the library's work
    start = time.perf_counter()
    loop.solver()
    return importing, time.perf_counter() - start


if __name__ == "__main__":
    print(*_measure(sys.argv[1]))
