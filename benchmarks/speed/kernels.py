"""The native engine's kernels on their own, as shares of the processor's peak rate of multiply-adds."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cffi

from benchmarks.problems.catalogue import NAMES, STANDARD, loop_named
from benchmarks.problems.loop import Loop
from benchmarks.report import figure, print_environment, print_table
from solvers.native.toolchain.build import Unit
from solvers.native.toolchain.library import build_engine
from transcription.codegen.c_model import model_sources
from transcription.discretisation.sparsity import dynamics_pattern
from transcription.stages import Stages

PEAK_CHAINS = 12
KERNELS = ("linearise", "factorise", "solve")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--problems", nargs="+", choices=NAMES, default=STANDARD)


def run(arguments: argparse.Namespace) -> bool:
    print_environment()
    columns = [measure(loop_named(name)) for name in arguments.problems]
    rows = [[label, *cells] for label, *cells in zip([*KERNELS, "peak, Gflop/s"], *columns, strict=True)]
    print_table("Microseconds a stage (share of peak)", ["", *arguments.problems], rows)
    return True


def measure(loop: Loop) -> list[str]:
    solver = loop.solver()
    assert solver.solve(loop.start, loop.params(0)).success
    runtime = solver._runtime
    stages, native = runtime.lowered.stages, runtime.engine
    sources = model_sources(stages) | {"kernels.c": Path(__file__).with_suffix(".c").read_text()}
    ffi = cffi.FFI()
    ffi.cdef("int kernel_lanes(void);" + "".join(f"void kernel_{name}(void *, int);" for name in (*KERNELS, "peak")))
    library, engine = ffi.dlopen(str(build_engine(sources, Unit(("kernels.c",), ("-O2",))))), vars(native)["_engine"]

    peak = 2 * PEAK_CHAINS * library.kernel_lanes() / seconds_a_repeat(library.kernel_peak, engine)
    linearise, *riccati = (seconds_a_repeat(getattr(library, f"kernel_{name}"), engine) / loop.N for name in KERNELS)
    pairs = zip(riccati, useful_flops(stages), strict=True)
    cells = [f"{figure(1e6 * seconds)} ({flops / seconds / peak:.0%})" for seconds, flops in pairs]
    return [figure(1e6 * linearise), *cells, figure(peak / 1e9)]


def useful_flops(stages: Stages) -> tuple[int, int]:
    """Of one stage's factorisation and solve: with symmetry, and without padding or the zeros of the dynamics."""
    nx, nu, nonzeros = stages.x.numel(), stages.u.numel(), int(dynamics_pattern(stages).sum())
    nz = nx + nu
    return nonzeros * (2 * nx + nz) + nu * nz**2, 4 * (nx**2 + nonzeros + nu * nz)


def seconds_a_repeat(kernel: Callable[[Any, int], None], engine: Any) -> float:
    def timed(repeats: int) -> float:
        start = time.perf_counter()
        kernel(engine, repeats)
        return time.perf_counter() - start

    repeats = 1
    while timed(repeats) < 0.005:
        repeats *= 2
    return min(timed(repeats) for _ in range(15)) / repeats
