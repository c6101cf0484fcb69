"""Scenarios, one after another in time, so that the work grows in proportion to their number.

What they share is carried through all stages by more states: a copy of x_0, from which each junction starts the next
scenario, and the first scenario's first inputs, to which rows tie those of the others. Optimised constants carry
themselves. At stage 0 the carriers hold the values of the last call, which is what a shifted plan expects there.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from transcription.lowering.chains.chain import Chain, ChainLayout, Part
from transcription.lowering.chains.gates import Gates, chain_flow, total_cost
from transcription.lowering.lowered import Lowered, Ramp
from transcription.lowering.rows import RUNNING, Row
from transcription.model import Constraint, picked, stack
from transcription.stages import Rows, Stages
from transcription.statements import ScenarioSet

_SHARED = "the inputs that scenarios share"


def chain_scenarios(statement: ScenarioSet, one: Lowered) -> Chain:
    """`one` is the lowered model of the statement."""
    model, own, shared = one.model, one.stages, statement.robust_horizon
    given, constants = model.nx + len(one.memory), one.places(model.constant_symbols)
    copied, controls = [j for j in range(one.nx) if j not in constants], list(range(one.nx, one.nx + model.nu))
    carried = copied + controls * shared
    places = [j + len(carried) * (j >= given) for j in range(one.z.numel())]
    nx, width, bounds = one.nx + len(carried), one.layout.width, len(own.rows.bounded)
    idle = places[one.nx : one.z.numel() - own.terminal_inputs]  # at a junction
    row_places = [i + len(idle) * (i >= bounds) for i in range(len(one.rows))]

    layout = _layout(statement, one, places, row_places)
    x, u, p = ca.SX.sym("x", nx), ca.SX.sym("u", own.u.numel()), ca.SX.sym("p", layout.width)
    z, tau, algebraic = (
        stack([x, u]),
        ca.SX.sym("tau"),
        ca.SX.sym("a", len(own.flow.algebraic_start) if own.flow else 0),
    )
    runs, ends, weight, is_first, is_tied, *at_stage = ca.vertsplit(p[width:])
    part = layout.parts[0]
    gates = Gates(part, z, p, tau, algebraic)

    transition = ca.SX(x)
    transition[places[: one.nx]] = ca.if_else(runs, gates.gated(runs, own.transition), z[places[: one.nx]])
    ties = picked(z, [places[j] for j in controls])
    for n, j in enumerate(carried):
        carrier, k = x[given + n], 0 if n < len(copied) else (n - len(copied)) // model.nu
        transition[given + n] = ca.if_else(is_first * at_stage[k], z[places[j]], carrier)
        if n < len(copied):
            transition[places[j]] = ca.if_else(ends, carrier, transition[places[j]])
        else:
            ties[j - one.nx] -= at_stage[k] * carrier

    def with_added(column: ca.SX, pins: ca.SX | float, tied: ca.SX | float) -> ca.SX:
        """After the bounds come those that pin the idle inputs of a junction, and the ties come last."""
        before, after = ca.vertsplit(column, [0, bounds, column.numel()])
        return stack([before, pins + ca.SX.zeros(len(idle)), after, tied + ca.SX.zeros(model.nu)])

    pin, tie, l1 = ca.if_else(ends, 0, ca.inf), ca.if_else(is_tied, 0, ca.inf), gates.renamed(own.rows.l1)
    rows = Rows(
        value=with_added(gates.renamed(own.rows.value), picked(z, idle), ties),
        lower=with_added(gates.renamed(own.rows.lower), -pin, -tie),
        upper=with_added(gates.renamed(own.rows.upper), pin, tie),
        l1=with_added(ca.if_else(l1 < ca.inf, weight * l1, ca.inf), ca.inf, ca.inf),
        l2=with_added(weight * gates.renamed(own.rows.l2), 0, 0),
        bounded=(*(places[j] for j in own.rows.bounded), *idle),
        equalities=frozenset(row_places[i] for i in own.rows.equalities),
        on_inputs=frozenset(row_places[i] for i in own.rows.on_inputs),
        on_path=frozenset(row_places[i] for i in own.rows.on_path),
    )
    nominal = own.nominal or (0.0,) * len(places)
    stages = Stages(
        x,
        u,
        p,
        transition,
        chain_flow([(part, gates, runs)], nx, tau, algebraic, weight),
        total_cost([gates.cost(runs, own.running_cost, weight), gates.cost(ends, own.terminal_cost, weight)]),
        gates.cost(ca.SX(1), own.terminal_cost, weight),
        rows,
        nominal=(*nominal[:given], *(nominal[j] for j in carried), *nominal[given:]),
        terminal_inputs=own.terminal_inputs,
        durations=tuple(places[j] for j in own.durations),
        held_in=own.held_in,
        interval=own.interval,
        time=own.time,
    )
    added = Row.of(Constraint.hard(_SHARED, ca.SX(0), 0, 0, "scenarios="), 0, RUNNING, hidden=True)
    carriers = stack(ca.SX.sym(f"shared {one.labels[j]}") for j in carried)
    before, after = ca.vertsplit(one.z, [0, given, len(places)])
    return Chain(
        model=layout.model,
        stages=stages,
        layout=layout,
        rows=(*one.rows[:bounds], *[added] * len(idle), *one.rows[bounds:], *[added] * model.nu),
        stated_rows=one.stated_rows,
        z=stack([before, carriers, after]),
        memory=tuple(places[j] for j in (*one.memory, *carried)),
        flow=None,
        handover=one.handover,
        ramps=tuple(Ramp(*(places[j] for j in ramp)) for ramp in one.ramps),
        statement=statement,
    )


def _layout(statement: ScenarioSet, one: Lowered, places: list[int], rows: list[int]) -> ChainLayout:
    """After the model's columns: running, ending, the probability, first, tied, and one for each shared stage."""
    model, own, count = one.model, one.layout, len(statement.values)
    known = [i for i, parameter in enumerate(model.parameters) if parameter.name not in statement.values[0]]
    parts = tuple(
        Part(
            f"scenarios[{n}]",
            one,
            n * (model.horizon + 1),
            places,
            rows,
            list(range(own.width)),
            tuple(known.index(i) if i in known else values[p.name] for i, p in enumerate(model.parameters)),
        )
        for n, values in enumerate(statement.values)
    )
    scenario, k = np.divmod(np.arange(count * (model.horizon + 1)), model.horizon + 1)
    shared = statement.robust_horizon
    columns = [
        k < model.horizon,
        (k == model.horizon) & (scenario < count - 1),
        np.array(statement.probabilities)[scenario],
        scenario == 0,
        (scenario > 0) & (k < shared),
        *(k == stage for stage in range(max(1, shared))),
    ]
    constants = np.column_stack([np.zeros((k.size, own.width)), *columns])
    outline = replace(model, parameters=tuple(model.parameters[i] for i in known), uncertain=tuple(statement.values[0]))
    shared_columns = tuple(own.parameters[i] for i in known), own.lagged, own.time, own.origin, own.interval
    return ChainLayout(outline, constants.shape[1], *shared_columns, None, {}, parts, constants, model.grid[k], k)
