"""One controller's numbers and names, as the C declarations that the export's templates need."""

import json
import re
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from solvers.stagewise import Iterate, Options
from solvers.types import Array, Mask
from transcription.codegen.c_operations import c_number
from transcription.codegen.c_tables import c_defines, c_table
from transcription.lowering.consistency import Consistency
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.model import Constraint, Variable


class Setup(NamedTuple):
    """What a controller starts from. A parameter that has no value yet has an empty one in `data`."""

    lowered: Lowered
    options: Options
    real_time: bool
    guess: Iterate | None
    data: Data


def public_declarations(setup: Setup, prefix: str) -> str:
    """The dimensions, and the places of the user's variables."""
    lowered, model = setup.lowered, setup.lowered.model
    others = [(variable.name, variable.size) for variable in (*model.algebraics, *model.constants)]
    others += [("T", 1)] * model.free_duration
    sizes = [
        ("N", model.horizon, "intervals"),
        ("NX", model.nx, "states"),
        ("NU", model.nu, "controls"),
        ("NOTHERS", len(_other_places(lowered)), "algebraic variables, optimised constants and a free duration"),
        ("NPARAMETERS", len(model.parameters), "parameters, each of its own size"),
        ("REAL_TIME", int(setup.real_time), "1: one real-time iteration a step, after a converged first step"),
    ]
    lines = [f"#define {prefix}_{name} {value} /* {meaning} */" for name, value, meaning in sizes]
    lines += _places(f"{prefix}_STATE", "Where each state starts in x.", _sized(model.states))
    lines += _places(f"{prefix}_CONTROL", "Where each control starts in u.", _sized(model.controls))
    lines += _places(f"{prefix}_OTHER", "Where each of the others starts in a row of them.", others)
    if model.parameters:
        lines += ["", "/* The parameters, for the setters. */"]
    for i, (parameter, value) in enumerate(zip(model.parameters, setup.data.values, strict=True)):
        note = "" if value.size else "; it has no value until you set one"
        lines.append(_place(f"{prefix}_PARAMETER", parameter.name, i, f"size {parameter.size}{note}"))
    return "\n".join(lines)


def problem_header(setup: Setup) -> str:
    """The text of `problem.h`. Each table comes with its length."""
    lowered, options = setup.lowered, setup.options
    model, layout = lowered.model, lowered.layout
    # Placeholders: the controller refuses to step until these parameters are set.
    pairs = zip(model.parameters, setup.data.values, strict=True)
    filled = tuple(value if value.size else np.zeros(parameter.size) for parameter, value in pairs)
    table, template = layout.table(setup.data._replace(values=filled)), layout.template(filled, setup.data.fixed)
    held = [(k, i - lowered.nx, memory) for stages, i, memory in lowered.held for k in stages if k < model.horizon]
    integers: dict[str, Iterable[int]] = {
        "SHIFT_FROM": lowered.grid.shift_from.tolist(),
        "PARAMETER_ROW": layout.source.tolist(),
        "REMEMBERED": lowered.memory,
        "PARAMETER_COLUMN": [columns.start for columns in layout.parameters],
        "PARAMETER_SIZE": [parameter.size for parameter in model.parameters],
        "PARAMETER_KIND": [value.ndim if value.size else 0 for value in setup.data.values],
        "TIME_COLUMN": _if_any(layout.time),
        "ORIGIN_COLUMN": _if_any(None if layout.time is None else layout.origin),
        "DURATION_PLACE": _if_any(lowered.duration),
        "OTHER_PLACE": _other_places(lowered),
        **_columns(["LAGGED_COLUMN", "LAGGED_SOURCE"], layout.lagged),
        **_columns(["SPARED_CELL", "SPARED_UNLESS"], _spared_cells(lowered, setup.data.fixed)),
        **_columns(["HELD_STAGE", "HELD_CONTROL", "HELD_MEMORY"], held),
        **_equations("ALGEBRAIC", lowered, lowered.algebraic_equations, model.implicit),
        **_equations("START", lowered, lowered.start_equations, [start.tie for start in model.starts]),
    }
    guess: Sequence[Array] = setup.guess or [np.empty(0)] * 3
    reals = {
        "STAGE_DATA": table,
        "STAGE_TIME": template.grid,
        "PLAN_TIME": lowered.grid.times,
        "DECLARED_GUESS": lowered.declared_guess,
        "GUESS_Z": guess[0],
        "GUESS_COSTATES": guess[1] if guess[1].any() else np.empty(0),
        "GUESS_MULTIPLIERS": guess[2] if guess[2].any() else np.empty(0),
    }
    constants = {
        "EXPORTED_HORIZON": lowered.horizon,
        "FIRST_HORIZON": lowered.first.horizon,
        "EXPORTED_TOL": c_number(options.tol),
        "EXPORTED_MAX_ITER": options.max_iter,
        "EXPORTED_TIME_LIMIT": c_number(options.time_limit),
        "EXPORTED_HESSIAN": "OCP_HESSIAN_" + options.hessian.upper().replace("-", "_"),
        "EXPORTED_FALLBACK": "OCP_FROM_PLAN" if options.fallback == "plan" else "OCP_FROM_ITERATE",
        "EXPORTED_METHOD": f"OCP_METHOD_{options.method.upper()}",
        "EXPORTED_TIME": c_number(setup.data.time),
        "FIRST_INTERVAL": c_number(model.intervals[0]),
    }
    lines = [f"#define {name} {value}" for name, value in constants.items()]
    tables: list[tuple[str, str, Sequence[float]]] = []
    tables += [("int", name, list(entries)) for name, entries in integers.items()]
    tables += [("double", name, entries.ravel().tolist()) for name, entries in reals.items()]
    for kind, name, entries in tables:
        lines += [*c_defines(**{f"{name}_COUNT": len(entries)}), c_table(kind, name, entries)]
    return "\n".join(["#ifndef OCP_PROBLEM_H", "#define OCP_PROBLEM_H", *lines, "#endif\n"])


def _other_places(lowered: Lowered) -> list[int]:
    variables = (*lowered.model.algebraics, *lowered.model.constants)
    return [i for variable in variables for i in lowered.named[variable.name]] + _if_any(lowered.duration)


def _spared_cells(lowered: Lowered, fixed: Mask) -> list[tuple[int, int]]:
    """Each flag in the stage data that is on only if a parameter has a value a stage, with that parameter."""
    layout, model = lowered.layout, lowered.model

    def flags(stagewise: int | None) -> Array:
        shapes = [(model.horizon + 1, 1) if i == stagewise else (1,) for i in range(len(model.parameters))]
        return layout.template(tuple(map(np.zeros, shapes)), fixed).table

    return [(int(cell), i) for i in layout.watched for cell in np.flatnonzero(flags(i) != flags(None))]


def _equations(
    name: str, lowered: Lowered, equations: Consistency | None, constraints: Container[Constraint]
) -> dict[str, list[int]]:
    rows = [i for i, row in enumerate(lowered.rows) if row.constraint in constraints]
    return {f"{name}_ROW": rows, f"{name}_PLACE": [] if equations is None else equations.unknowns}


def _columns(names: list[str], rows: Sequence[Sequence[int]]) -> dict[str, list[int]]:
    return {name: [row[i] for row in rows] for i, name in enumerate(names)}


def _if_any(index: int | None) -> list[int]:
    return [] if index is None else [index]


def _sized(variables: Iterable[Variable]) -> list[tuple[str, int]]:
    return [(variable.name, variable.size) for variable in variables]


def _places(prefix: str, title: str, variables: list[tuple[str, int]]) -> list[str]:
    lines, start = ["", f"/* {title} */"] if variables else [], 0
    for name, size in variables:
        lines.append(_place(prefix, name, start, f"size {size}"))
        start += size
    return lines


def _place(prefix: str, name: str, index: int, note: str) -> str:
    """A name that C cannot spell gives way to the index, and stands in the comment with nothing that could end it."""
    if name.isascii() and name.isidentifier():
        return f"#define {prefix}_{name} {index} /* {note} */"
    text = re.sub(r"[*?]", lambda match: f"\\u{ord(match[0]):04x}", json.dumps(name))
    return f"#define {prefix}_{index} {index} /* {text}, {note} */"
