"""The stage data of phases: their parameters, joined by name, and then the columns of each."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, count

import numpy as np

from solvers.types import Array, Indices
from transcription.lowering.chains.chain import ChainLayout, Part
from transcription.lowering.chains.phase_places import Places
from transcription.lowering.lowered import Lowered
from transcription.model import Parameter, stack, symbols_in


def phase_layout(phases: Sequence[Lowered], places: Places, rows: list[list[int]]) -> ChainLayout:
    """The last columns are: for each phase, whether it runs and whether it ends; and whether the stage is the first."""
    models = [phase.model for phase in phases]
    owner = np.repeat(np.arange(len(phases)), [model.horizon + 1 for model in models])
    k = np.concatenate([np.arange(model.horizon + 1) for model in models])
    beginnings = accumulate((model.grid[-1] for model in models), initial=0.0)
    times = np.concatenate([begin + model.grid for begin, model in zip(beginnings, models, strict=False)])

    names = list(dict.fromkeys(parameter.name for model in models for parameter in model.parameters))
    parameters = tuple(_joined(name, phases, owner) for name in names)
    ends = list(accumulate((parameter.size for parameter in parameters), initial=0))
    slices, next_column = tuple(map(slice, ends, ends[1:])), count(ends[-1])
    time, origin, interval = (
        next(next_column) if any(getattr(phase.layout, name) is not None for phase in phases) else None
        for name in ("time", "origin", "interval")
    )
    parts, lagged = [], list[tuple[int, int]]()
    for n, phase in enumerate(phases):
        own, numbers = phase.layout, tuple(names.index(parameter.name) for parameter in phase.model.parameters)
        shared = {own.time: time, own.origin: origin, own.interval: interval}
        columns = [column for i in numbers for column in range(ends[i], ends[i + 1])]
        columns += [
            next(next_column) if (known := shared.get(i)) is None else known for i in range(len(columns), own.width)
        ]
        lagged += [(columns[column], columns[followed]) for column, followed in own.lagged]
        early = _early_rows(phase, places.of_phase[n], places.given) if n else ()
        start = int(np.searchsorted(owner, n))
        parts.append(Part(f"phases[{n}]", phase, start, places.of_phase[n], rows[n], columns, numbers, n > 0, early))

    flags = [(owner == n) & ((k == model.horizon) == is_end) for n, model in enumerate(models) for is_end in (0, 1)]
    constants = np.column_stack([np.zeros((k.size, next(next_column))), *flags, np.arange(k.size) == 0])
    outline = replace(
        models[0],
        grid=times,
        intervals=np.concatenate([np.append(model.intervals, 0) for model in models])[:-1],
        parameters=parameters,
        has_free_phases=any(model.free_duration for model in models),
    )
    shared_columns = slices, tuple(lagged), time, origin, interval, None
    return ChainLayout(
        outline, constants.shape[1], *shared_columns, {}, tuple(parts), constants, times, np.arange(k.size)
    )


def _joined(name: str, phases: Sequence[Lowered], owner: Indices) -> Parameter:
    """Each phase keeps the value that it declares. A value that is passed may have rows for all phases, with the
    instants at which they meet once or twice, or for the only phase that has the parameter."""
    own = {n: p for n, phase in enumerate(phases) for p in phase.model.parameters if p.name == name}
    stages, first = np.arange(owner.size), next(iter(own.values()))
    instants = stages - owner
    last = int(instants[-1])
    row_maps = {last: np.minimum(instants, last - 1), last + 1: instants}
    if len(own) == 1:
        (n,) = own
        start, horizon = np.searchsorted(owner, n), phases[n].horizon
        row_maps |= {rows: np.clip(stages - start, 0, rows - 1) for rows in (horizon, horizon + 1)}
    declared = {n: parameter.value for n, parameter in own.items() if parameter.value is not None}
    value: Array | None = first.value if len(declared) == len(own) else None
    if value is not None and not all(v.ndim == 1 and np.array_equal(v, value) for v in declared.values()):
        unused = np.atleast_2d(value)[0]
        shapes = [(phase.horizon + 1, first.size) for phase in phases]
        value = np.vstack([np.broadcast_to(declared.get(n, unused), shape) for n, shape in enumerate(shapes)])
    return replace(first, value=value, row_maps=row_maps | {owner.size: stages})


def _early_rows(phase: Lowered, places: list[int], given: int) -> tuple[int, ...]:
    """Hard bounds on its free start that hold there whatever the parameters and the time."""
    model = phase.model
    changing = symbols_in(stack([model.t, model.previous_data, *(parameter.symbol for parameter in model.parameters)]))
    return tuple(
        i
        for i, (row, j) in enumerate(zip(phase.rows, phase.stages.rows.bounded, strict=False))
        if j < phase.nx
        and places[j] >= given
        and row.is_hard
        and not symbols_in(stack([row.lower, row.upper])) & changing
    )
