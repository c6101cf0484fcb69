"""The installed acados, and its solvers for one loop."""

import ctypes
import importlib.util
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from benchmarks.acados import formulation
from benchmarks.acados.settings import Setting
from benchmarks.peers import TOLERANCE
from benchmarks.problems.loop import Loop
from solvers.native.toolchain.cache import cache_folder, digest
from solvers.native.toolchain.cpu import cpu_identity
from solvers.types import Array

VARIABLE = "ACADOS_SOURCE_DIR"
MAX_INSTRUCTIONS = 10_000
"""Of the sensitivity equations for acados's own integrator. More take too long to compile."""
SOLVED, OUT_OF_ITERATIONS = 0, 2
"""Statuses of acados."""
SQP_ITERATION = 2
"""Linearising and condensing take about as long as this many QP iterations."""
C_TYPES: dict[type, Any] = {bool: ctypes.c_bool, int: ctypes.c_int, float: ctypes.c_double}

Iterate = dict[str, Array]
"""Each of `FIELDS`, with all stages in one vector."""
FIELDS = ("x", "u", "pi", "lam", "sl", "su")


def why_absent() -> str | None:
    if not importlib.util.find_spec("acados_template"):
        return "its Python package `acados_template` cannot be imported"
    if not os.environ.get(VARIABLE):
        return f"${VARIABLE} is not set"
    return None if any(_libraries().glob("*acados.*")) else f"${VARIABLE} has no built library in {_libraries()}"


def version() -> str:
    record = _libraries() / "git_commit_hash"
    return f"commit {record.read_text().strip() if record.exists() else 'unknown'}"


class Acados:
    """Each solver is built when first needed, and kept in the cache."""

    def __init__(self, loop: Loop) -> None:
        self.loop, (x, u, p) = loop, loop.symbols
        self._problems: dict[bool, Any] = {}
        self.references = None
        """By step and stage, where they are not part of the model."""
        if formulation.has_linear_error(loop):
            rows = loop.parameters.reshape(len(loop.noise) * (loop.N + 1), -1)
            offsets = ca.Function("error", [x, p], [loop.error]).map(len(rows))(0, rows.T).full().T
            self.references = -offsets.reshape(len(loop.noise), loop.N + 1, -1)
        sensitivities = ca.jtimes(loop.dynamics, x, ca.SX.sym("seeds", x.numel(), x.numel() + u.numel()))
        self.has_erk = bool(loop.integrator) and ca.n_nodes(sensitivities) <= MAX_INSTRUCTIONS

        model = ca.Function("model", [x, u, p], [loop.dynamics, loop.error, *(limit.value for limit in loop.limits)])
        data = (loop.integrator, loop.N, loop.dt, loop.weight, loop.terminal_factor, loop.control, loop.start)
        bounds = [limit[1:] for limit in loop.limits]
        source = Path(formulation.__file__).read_text()
        key = repr((model.serialize(), data, bounds, source, _libraries(), version(), cpu_identity()))
        self.folder = cache_folder() / f"acados-{digest(key.encode())}"

    def problem(self, erk: bool) -> Any:
        """The `AcadosOcp`, with its code built."""
        from acados_template import AcadosOcpSolver

        if erk in self._problems:
            return self._problems[erk]
        problem, folder = formulation.formulate(self.loop, erk), self.folder / ("erk" if erk else "discrete")
        problem.code_gen_options.code_export_directory = str(folder)
        if not (built := folder / "built").exists():  # written last, so an interrupted build is done again
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            AcadosOcpSolver.generate(problem, verbose=False)
            subprocess.run(["make", "ocp_shared_lib"], cwd=folder, check=True)
            built.touch()
        return self._problems.setdefault(erk, problem)


class Call(NamedTuple):
    """All that one solve depends on, so that it can be repeated alone."""

    step: int
    x: Array
    guess: Iterate


class Solver:
    def __init__(self, acados: Acados, setting: Setting, real_time: bool) -> None:
        from acados_template import AcadosOcpSolver

        self._acados, self._real_time, self._references = acados, real_time, np.empty(0)
        problem, N = acados.problem(setting.erk), acados.loop.N
        solver = AcadosOcpSolver(problem, build=False, generate=False, verbose=False, check_reuse_possible=False)
        self._solver, library = solver, solver.acados_lib
        config, opts = ctypes.c_void_p(solver.nlp_config), ctypes.c_void_p(solver.nlp_opts)
        for name, value in _options(setting, real_time).items():  # `options_set` refuses some of them
            library.ocp_nlp_solver_opts_set(config, opts, name.encode(), ctypes.byref(C_TYPES[type(value)](value)))
        if problem.solver_options.fixed_hess:  # which the new memory below would otherwise lack
            on = ctypes.byref(ctypes.c_int(1))
            for k in range(N + 1):
                library.ocp_nlp_solver_opts_set_at_stage(config, opts, k, b"cost_compute_hess", on)
        stages = -(-N // setting.block)
        problem.solver_options.qp_solver_cond_N = stages % N + 1  # any other, so that the memory is laid out anew
        solver.update_qp_solver_cond_N(stages)

    def solve(self, call: Call) -> float:
        """Return `time_tot`, or the thread's CPU time where that is less because the solve was interrupted."""
        solver, loop, references = self._solver, self._acados.loop, self._acados.references
        if loop.parameters.size:
            solver.set_flat("p", loop.parameters[call.step].ravel())
        if references is not None and not np.array_equal(references[call.step], self._references):
            self._references = references[call.step]
            for k, reference in enumerate(self._references):
                solver.set(k, "yref", np.append(reference, loop.control.target) if k < loop.N else reference)
        for field, values in call.guess.items():
            if values.size:
                solver.set_flat(field, values)
        solver.set(0, "lbx", call.x)
        solver.set(0, "ubx", call.x)
        began = time.thread_time()
        solver.solve()
        busy = time.thread_time() - began
        return min(float(solver.get_stats("time_tot")), busy or np.inf)

    def work(self) -> float:
        """Of the last solve, in QP iterations; infinite if it failed."""
        solver = self._solver
        status = solver.status
        if self._real_time and status in (SOLVED, OUT_OF_ITERATIONS):
            status = solver.get_stats("qp_stat")[-1]
        iterations = solver.get_stats("qp_iter")
        return float(iterations.sum() + SQP_ITERATION * iterations.size) if status == SOLVED else np.inf

    def cost(self) -> float:
        return float(self._solver.get_cost())

    def iterate(self) -> Iterate:
        return {field: self._solver.get_flat(field) for field in FIELDS}

    def shifting(self) -> dict[str, NDArray[np.intp]]:
        """By field, the indices that move it one stage ahead. A stage keeps what the next one has no match for."""
        solver, indices, sizes = self._solver, {}, {}
        for field in FIELDS:
            sizes[field] = [solver.get(k, field).size for k in range(solver.N + (field not in ("u", "pi")))]
            stages = np.split(np.arange(sum(sizes[field])), np.cumsum(sizes[field])[:-1])
            alike = range(len(stages) - 1) if field in ("x", "u", "pi") else range(1, solver.N - 1)
            indices[field] = np.concatenate([stages[k + (k in alike)] for k in range(len(stages))])
        # A stage's multipliers are of the lower limits, the upper ones and the slacks. The input's lead the first two.
        rows, next_rows = (sizes["lam"][k] // 2 - sizes["sl"][k] for k in (0, 1))
        inputs, second = np.arange(solver.ocp.dims.nbu), sizes["lam"][0]
        indices["lam"][inputs], indices["lam"][rows + inputs] = second + inputs, second + next_rows + inputs
        return indices


def _options(setting: Setting, real_time: bool) -> dict[str, bool | int | float]:
    return {
        "max_iter": 1 if real_time else formulation.MAX_ITERATIONS,
        **{f"qp_tol_{residual}": TOLERANCE for residual in ("stat", "eq", "ineq", "comp")},
        "qp_warm_start": setting.warm_start,
        "qp_lam0_min": float(setting.floor),
        "qp_t0_min": float(setting.floor),
        "warm_start_first_qp": setting.warm_first,
        "warm_start_first_qp_from_nlp": setting.warm_first,
        "qp_mu0": float(setting.mu0),
        "qp_t0_init": setting.t0_init,
        "qp_ric_alg": int(setting.square_root),
        "qp_cond_ric_alg": int(setting.square_root_condensing),
        "nlp_qp_tol_strategy": int(setting.qp_tolerance_factor > 0),  # FIXED_QP_TOL or ADAPTIVE_CURRENT_RES_JOINT
        "nlp_qp_tol_reduction_factor": float(setting.qp_tolerance_factor),
        "nlp_qp_tol_safety_factor": 1.0,
        "with_anderson_acceleration": setting.anderson_below > 0,
        "anderson_activation_threshold": float(setting.anderson_below),
    }


def _libraries() -> Path:
    return Path(os.environ[VARIABLE], "lib")
