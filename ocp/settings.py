"""The options of solvers and controllers, and the engine that they select."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, get_args

from solvers.arguments import as_choice, as_count, as_positive, as_switch, unknown
from solvers.stagewise import Engine, Hessian, Options
from transcription.data import shift_indices
from transcription.lowering import Lowered
from transcription.native import native_engine
from transcription.tableaus import TABLEAUS


@dataclass(frozen=True)
class Settings:
    method: str = "sqp"
    qp: str = "auto"
    engine: str = "auto"
    integrator: str = "rk4"
    substeps: int = 1
    hessian: Hessian = Options.hessian
    tol: float = Options.tol
    max_iter: int = Options.max_iter
    time_limit: float = Options.time_limit
    verbose: bool = False

    @classmethod
    def parse(cls, options: Mapping[str, Any], also: Iterable[str] = ()) -> Settings:
        """Check a user's keywords. `also` names those that the caller took out, for the spelling hint."""
        names = [field.name for field in fields(cls)]
        for name in options:
            if name not in names:
                raise ValueError(unknown("option", name, [*names, *also]))
        given = cls(**{name: value for name, value in options.items() if value is not None})
        return cls(
            method=as_choice(given.method, "method", ["sqp"]),
            qp=as_choice(given.qp, "qp", ["auto", "riccati"]),
            engine=as_choice(given.engine, "engine", ["auto", "native"]),
            integrator=as_choice(given.integrator, "integrator", TABLEAUS),
            substeps=as_count(given.substeps, "substeps", 1, 1000),
            hessian=as_choice(given.hessian, "hessian", get_args(Hessian)),
            tol=as_positive(given.tol, "tol"),
            max_iter=as_count(given.max_iter, "max_iter", 0, 2**31 - 1),
            time_limit=as_positive(given.time_limit, "time_limit", finite=False),
            verbose=as_switch(given.verbose, "verbose"),
        )


def build_engine(lowered: Lowered, settings: Settings) -> Engine:
    options = Options(settings.tol, settings.max_iter, settings.time_limit, settings.hessian)
    return native_engine(lowered.stages, lowered.model.horizon, options, shift_indices(lowered.model))
