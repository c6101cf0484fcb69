"""The native engine's kernels on their own, as shares of the processor's peak rate of multiply-adds."""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi as ca
import cffi

from benchmarks.problems.catalogue import NAMES, STANDARD, loop_named
from benchmarks.problems.loop import Loop
from benchmarks.report import figure, print_environment, print_table
from solvers.native.toolchain.build import Unit
from solvers.native.toolchain.library import build_engine
from transcription.codegen.c_model import model_sources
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
    cells = []
    for name, flops in zip(KERNELS, useful_flops(stages), strict=True):
        seconds = seconds_a_repeat(getattr(library, f"kernel_{name}"), engine) / loop.N
        cells.append(f"{figure(1e6 * seconds)} ({flops / seconds / peak:.0%})")
    return [*cells, figure(peak / 1e9)]


def useful_flops(stages: Stages) -> tuple[float, float, float]:
    """For one stage: without padding and with symmetry; the Riccati kernels count the dynamics as dense."""
    nx, nu, flow = stages.x.numel(), stages.u.numel(), stages.flow
    nz, value = nx + nu, stages.transition if flow is None else flow.rate
    jacobian = ca.jacobian(value, stages.z)
    inputs = [stages.z, stages.p] + ([] if flow is None else [flow.tau])
    linearise = ca.Function("count", inputs, [value, jacobian], {"cse": True}).n_instructions()
    if flow is not None:
        linearise = flow.substeps * len(flow.tableau.b) * (linearise + 2 * nz * (jacobian.nnz() + 2 * nx))
    return linearise, 2 * nx**2 * nz + nx * nz**2 + nu * nz**2, 4 * nx**2 + 4 * nx * nz + 4 * nu * nz


def seconds_a_repeat(kernel: Callable[[Any, int], None], engine: Any) -> float:
    def timed(repeats: int) -> float:
        start = time.perf_counter()
        kernel(engine, repeats)
        return time.perf_counter() - start

    repeats = 1
    while timed(repeats) < 0.005:
        repeats *= 2
    return min(timed(repeats) for _ in range(15)) / repeats
