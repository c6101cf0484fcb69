"""Phases as one stage form. Each stage evaluates the functions of all phases, and flags choose among them."""

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from transcription.lowering.chains.chain import Chain, Part
from transcription.lowering.chains.gates import Gates, chain_flow, total_cost
from transcription.lowering.chains.phase_data import phase_layout
from transcription.lowering.chains.phase_places import Places, find_places, find_rows
from transcription.lowering.lowered import Lowered, Ramp
from transcription.lowering.rows import RUNNING, Row
from transcription.model import Constraint, Link, Model, entries, picked, stack
from transcription.stages import Rows, Stages
from transcription.statements import PhaseSequence


class _Phase(NamedTuple):
    part: Part
    gates: Gates
    runs: ca.SX  # the flag of its intervals
    ends: ca.SX  # and of its last stage


def chain_phases(statement: PhaseSequence, lower: Callable[[Model], Lowered]) -> Chain:
    lowered = [lower(model) for model in _connected(statement.phases)]
    places = find_places(lowered, statement.jumps)
    row_places, bounded = find_rows(lowered, places)
    layout = phase_layout(lowered, places, row_places)

    x, u, p = ca.SX.sym("x", places.nx), ca.SX.sym("u", places.nz - places.nx), ca.SX.sym("p", layout.width)
    counts = [phase.model.algebraic_symbols.numel() * (phase.stages.flow is not None) for phase in lowered]
    z, tau, algebraic = stack([x, u]), ca.SX.sym("tau"), ca.SX.sym("a", sum(counts))
    *flags, is_start = entries(p)[-2 * len(lowered) - 1 :]
    own_algebraic = ca.vertsplit(algebraic, list(accumulate(counts, initial=0)))
    phases = [
        _Phase(part, Gates(part, z, p, tau, own, float(layout.times[part.start])), runs, ends)
        for part, own, runs, ends in zip(layout.parts, own_algebraic, flags[::2], flags[1::2], strict=True)
    ]
    costs = [phase.gates.cost(phase.runs, phase.part.lowered.stages.running_cost) for phase in phases]
    costs += [phase.gates.cost(phase.ends, phase.part.lowered.stages.terminal_cost) for phase in phases[:-1]]
    nominal, symbols = [0.0] * places.nz, [ca.SX()] * places.nz
    added = Row.of(Constraint.hard("an input outside its phases", ca.SX(0), 0, 0, "Phases"), 0, RUNNING, hidden=True)
    rows = [added] * (len(bounded) + sum(len(phase.rows) - len(phase.stages.rows.bounded) for phase in lowered))
    for part in reversed(layout.parts):
        for j, size, symbol in zip(
            part.places, part.lowered.stages.nominal or (), entries(part.lowered.z), strict=True
        ):
            nominal[j], symbols[j] = size or nominal[j], ca.SX.sym(symbol.name()) if part.continues else symbol
    first, last = layout.parts[0], lowered[-1].stages
    for i, row in zip(first.rows, first.lowered.rows, strict=True):
        rows[i] = row

    stages = Stages(
        x,
        u,
        p,
        _transition(phases, statement, x),
        chain_flow([(phase.part, phase.gates, phase.runs) for phase in phases], places.nx, tau, algebraic),
        total_cost(costs),
        phases[-1].gates.cost(phases[-1].ends, last.terminal_cost),
        _rows(phases, places, bounded, len(rows), z, is_start),
        nominal=tuple(nominal),
        terminal_inputs=last.terminal_inputs,
        durations=tuple(part.places[j] for part in layout.parts for j in part.lowered.stages.durations),
        held_in=first.lowered.stages.held_in,
        interval=layout.interval,
        time=layout.time,
    )
    remembered = [first.places[j] for j in first.lowered.memory]
    return Chain(
        model=layout.model,
        stages=stages,
        layout=layout,
        rows=tuple(rows),
        stated_rows=first.lowered.stated_rows,
        z=stack(symbols),
        memory=(*remembered, *range(layout.model.nx + len(remembered), places.given)),
        flow=None,
        handover=ca.SX(0, 1),
        ramps=tuple(Ramp(*(first.places[j] for j in ramp)) for ramp in first.lowered.ramps),
        statement=statement,
    )


def _connected(models: tuple[Model, ...]) -> list[Model]:
    """With what each phase needs of the one before: its last inputs, and how late it ends."""
    connected = list(models)
    for n, (earlier, later) in enumerate(pairwise(models)):
        controls = {symbol.name(): symbol for symbol in entries(earlier.z)[earlier.nx :]}
        known = {memory.value.name() for memory in earlier.memories}
        wanted = [memory for memory in later.memories if memory.value.name() in controls.keys() - known]
        links = [Link(ca.SX.sym(m.symbol.name()), controls[m.value.name()], m.source) for m in wanted]
        connected[n] = replace(connected[n], memories=(*earlier.memories, *links))
        if any(model.free_duration for model in models[: n + 1]) and later.mentions_time:
            connected[n + 1] = replace(later, delay=ca.SX.sym("delay"))
    return connected


def _transition(phases: list[_Phase], statement: PhaseSequence, x: ca.SX) -> ca.SX:
    transition, delay = ca.SX(x), ca.SX(0)
    for part, gates, runs, _ in phases:
        own = part.places[: part.lowered.nx]
        transition[own] = ca.if_else(runs, gates.gated(runs, part.lowered.stages.transition), transition[own])
    for (earlier, later), labels in zip(pairwise(phases), statement.jumps, strict=False):
        before, after, places = earlier.part.lowered, later.part.lowered, later.part.places
        values = entries(ca.densify(earlier.gates.gated(earlier.ends, before.handover)))
        starts = {places[after.labels.index(label)]: value for label, value in zip(labels, values, strict=True)}
        # As at any stage 0, the previous value of a state is its present one.
        for j, source in enumerate(after.memory, start=after.model.nx):
            if source < after.nx and after.z[j].element_hash() in after.model.previous_states:
                starts[places[j]] = starts.get(places[source], x[places[source]])
        if before.duration is not None:
            delay = delay + x[earlier.part.places[before.duration]] - before.model.grid[-1]
        if after.model.delay is not None:
            starts[places[after.places(after.model.delay)[0]]] = delay
        for place, value in starts.items():
            transition[place] = ca.if_else(earlier.ends, value, transition[place])
    return transition


def _rows(phases: list[_Phase], places: Places, bounded: list[int], count: int, z: ca.SX, is_start: ca.SX) -> Rows:
    value = stack([picked(z, bounded), ca.SX.zeros(count - len(bounded))])
    lower, upper, l1, l2 = (default + ca.SX.zeros(count) for default in (-ca.inf, ca.inf, ca.inf, 0))
    for part, gates, runs, ends in phases:
        own = part.lowered.stages.rows
        for row, entry in zip(part.rows, entries(gates.renamed(own.value)), strict=True):
            value[row] = entry
        for column, own_column in zip((lower, upper, l1, l2), (own.lower, own.upper, own.l1, own.l2), strict=True):
            for row, entry in zip(part.rows, entries(gates.renamed(own_column)), strict=True):
                column[row] = ca.if_else(runs + ends, entry, column[row])
        for i, limits in zip(part.early_rows, _early_limits(part), strict=True):
            for column, limit in zip((lower, upper), limits, strict=True):
                column[part.rows[i]] = ca.if_else(is_start, limit, column[part.rows[i]])

    for i, place in enumerate(range(places.nx, places.nz)):
        exists = phases[-1].ends  # the solvers know which inputs the last stage has
        for part, _, runs, ends in phases:
            terminal = part.places[len(part.places) - part.lowered.stages.terminal_inputs :]
            exists = exists + (runs + ends * (place in terminal)) * (place in part.places)
        for column, pinned in zip((lower, upper, l1, l2), (0, 0, ca.inf, 0), strict=True):
            column[i] = ca.if_else(exists, column[i], pinned)

    def gathered(kind: str, parts: list[Part]) -> frozenset[int]:
        return frozenset(part.rows[i] for part in parts for i in getattr(part.lowered.stages.rows, kind))

    parts = [phase.part for phase in phases]
    kinds = gathered("equalities", parts), gathered("on_inputs", parts[:1]), gathered("on_path", parts)
    return Rows(value, lower, upper, l1, l2, tuple(bounded), *kinds)


def _early_limits(part: Part) -> list[tuple[float, float]]:
    if not part.early_rows:
        return []
    lowered = part.lowered
    values = tuple(np.zeros(parameter.size) for parameter in lowered.model.parameters)
    rows, first = lowered.stages.rows, lowered.layout.template(values, part.fixed(np.empty(0, dtype=bool))).table[0]
    limits = [ca.substitute(stack([rows.lower[i], rows.upper[i]]), lowered.stages.p, first) for i in part.early_rows]
    return [(float(ca.evalf(pair[0])), float(ca.evalf(pair[1]))) for pair in limits]
