"""Second-order cones |e| <= s, as smooth convex rows that are regular at the apex too.

For s >= 0 the cone is also  |(e, √c s)| <= √(1 + c) s,  which has no kink along its axis. The apex is cut off: s stands
for the height plus a margin below the tolerance, and the height is not negative. On the rim of the tiny disc that is
left the constraints are qualified, and a solution keeps the direction of the cone's multiplier in e / |e|. On the axis
the linearised cone limits nothing, so a wider pyramid bounds the step. Where the data and the bounds on controls leave
only the apex, as for a foot in the air, e = 0 takes the place of all that.
"""

from dataclasses import replace

import casadi as ca

from solvers.types import NO_LIMIT
from transcription.lowering.features.draft import Draft
from transcription.lowering.rows import RUNNING, Row, Schedule, is_unlimited
from transcription.model import entries, stack, symbols_in

MARGIN_SHARE = 0.1  # of the tolerance
ROUNDING_SHARE = 0.01  # of the margin; it keeps derivatives finite at the apex itself, which is not feasible
AXIS_WEIGHT = 3  # c. Much less leaves a sharp bend; with much more, the slopes outside the cone grow large
PYRAMID_WIDTH = 1.25  # of the cone's; one that touched it would be active with it, and degenerate


def add_cones(draft: Draft) -> None:
    rows = [row for row in draft.rows if row.constraint.cones]
    draft.rows = [row for row in draft.rows if not row.constraint.cones]
    for row in rows:
        cone, stated = row.constraint.cones[row.component], Row.of(row.constraint, row.component, row.schedule)
        if row.is_hard:
            add_cone(draft, stated, cone.residual, cone.height)
            continue
        # The violation is an input of its own, which widens a hard cone.
        violation, zero = ca.SX.sym(f"violation of {row.constraint.name} [{row.component}]"), ca.SX(0)
        draft.terminal_inputs.append(violation)
        draft.rows.append(
            replace(stated, value=violation, lower=zero, upper=zero, schedule=Schedule(), hidden=True, is_bound=True)
        )
        hard = replace(row.constraint, l1=ca.inf + 0 * row.constraint.l1, l2=0 * row.constraint.l2)
        add_cone(draft, replace(stated, constraint=hard, hidden=True), cone.residual, cone.height + violation)


def add_cone(draft: Draft, row: Row, residual: ca.SX, height: ca.SX) -> None:
    """The rows for |residual| - height <= row.upper. All have the slope -1 in the height, so multipliers add up."""
    height, data = height + row.upper, draft.data
    unknowns = stack(symbol for symbol in ca.symvar(height) if symbol.element_hash() not in data)
    offset = ca.substitute(height, unknowns, ca.SX.zeros(unknowns.numel()))
    slopes = ca.densify(ca.gradient(ca.densify(height), unknowns))
    if not symbols_in(slopes) <= data:  # a free duration has made time an unknown
        offset, slopes, unknowns = ca.SX(0), ca.SX(1), height
    varying = ca.dot(slopes, unknowns)
    least, most, size = _range(draft, offset, slopes, unknowns)
    margin = MARGIN_SHARE * draft.tol * ca.fmin(1, size) if unknowns.numel() else ca.SX(0)
    is_open = ca.logic_and(most > 0, offset < NO_LIMIT)

    def add_row(value: ca.SX, lower: ca.SX, upper: ca.SX, holds: ca.SX) -> None:
        if not holds.is_zero():
            lower, upper = (
                (lower if is_unlimited(lower) else ca.if_else(holds, lower, -ca.inf)),
                ca.if_else(holds, upper, ca.inf),
            )
            draft.add_row(replace(row, value=value, lower=lower, upper=upper))

    s, none, root = varying + offset + margin, ca.SX(-ca.inf), (1 + AXIS_WEIGHT) ** 0.5
    norm = ca.sqrt(ca.sumsqr(residual) + AXIS_WEIGHT * s**2 + (ROUNDING_SHARE * margin) ** 2)
    add_row(root * (norm - root * s), none, ca.SX(0), is_open)
    if not unknowns.numel():  # the pyramid of a ball is a box, which is a point or empty where the ball is
        for entry in entries(residual):
            add_row(entry, -PYRAMID_WIDTH * offset, PYRAMID_WIDTH * offset, ca.SX(1))
        return
    add_row(-varying, none, offset, ca.logic_and(ca.logic_not(least >= 0), most != 0))
    for entry in entries(residual):
        add_row(entry, ca.SX(0), ca.SX(0), most == 0)
        for sign in (1, -1):
            add_row(sign * entry / PYRAMID_WIDTH - varying, none, offset + margin, is_open)


def _range(draft: Draft, offset: ca.SX, slopes: ca.SX, unknowns: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The least and the largest height that the hard bounds on controls allow, and a typical one if any is known."""
    model = draft.model
    nominal = {
        symbol.element_hash(): size
        for variable in model.unknowns
        for symbol, size in zip(entries(variable.symbol), variable.nominal or (), strict=False)
    }
    least, most, size = offset, offset, ca.fabs(offset)
    for slope, unknown in zip(entries(slopes), entries(unknowns), strict=True):
        lower, upper = ca.SX(-ca.inf), ca.SX(ca.inf)
        for bound in draft.rows if unknown.is_symbolic() and model.needs_control(unknown) else ():
            if bound.is_bound and bound.is_hard and bound.schedule == RUNNING and ca.is_equal(bound.value, unknown):
                lower, upper = ca.fmax(lower, bound.lower), ca.fmin(upper, bound.upper)
        ends = [ca.if_else(slope != 0, slope * end, 0) for end in (lower, upper)]
        least, most = least + ca.fmin(*ends), most + ca.fmax(*ends)
        size += ca.fabs(slope) * nominal.get(unknown.element_hash(), ca.inf)
    return least, most, ca.fmin(size, ca.fabs(most))
