"""The `guess` of a solve, from the user's names to the engine's starting point."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ocp.arguments.inputs import stages_of
from ocp.arrays import as_duration
from ocp.errors import ModelError
from ocp.forecasts import over_stages
from ocp.labels import as_dict, value_of
from ocp.results.diagnosis import LISTED_VALUES
from ocp.solution import Solution, record_of
from ocp.types import Labelled
from solvers.arguments import unknown
from solvers.stagewise import Iterate
from solvers.types import Array
from transcription.lowering.chains.chain import Chain
from transcription.lowering.data import Data
from transcription.lowering.lowered import Lowered
from transcription.lowering.readback import stage_times
from transcription.lowering.statement import first_bounds
from transcription.model import Variable
from transcription.statements import PhaseSequence

_OneGuess = Solution | Mapping[str, object] | Labelled | None
Guess = _OneGuess | Sequence[_OneGuess]


def initial_iterate(lowered: Lowered, guess: Guess) -> Iterate | None:
    """With NaN where neither the guess nor the declaration of a constant says anything."""
    if isinstance(lowered, Chain):
        return _for_chain(lowered, guess)
    if (iterate := _for_model(lowered, guess)) is not None:
        for control, state, slope in lowered.ramps:
            z, lengths = iterate.z, np.diff(stage_times(lowered, iterate.z))
            if np.isnan(z[:, state]).any():
                z[:, state], z[:-1, slope] = z[:, control], np.diff(z[:, control]) / lengths
    return iterate


def _for_chain(chain: Chain, guess: Any) -> Iterate | None:
    are_phases, count = isinstance(chain.statement, PhaseSequence), len(chain.parts)
    if isinstance(guess, Solution):
        if record_of(guess).lowered is chain and guess.success:
            return record_of(guess).result.iterate
        guess = guess.phases if are_phases else guess.scenarios if len(guess.scenarios) == count else guess.scenarios[0]
    is_one_each = isinstance(guess, (list, tuple)) and (
        are_phases or not isinstance(chain.parts[0].lowered, Chain) or all(isinstance(own, Solution) for own in guess)
    )
    if (are_phases and guess is not None and not is_one_each) or (is_one_each and len(guess) != count):
        kind = "phases" if are_phases else "scenarios"
        raise ValueError(
            f"guess must be a Solution, or a list with one guess for each of the {count} {kind}; got {guess!r:.80}."
        )
    iterates = []
    for part, own in zip(chain.parts, guess if is_one_each else [guess] * count, strict=True):
        try:
            iterates.append(initial_iterate(part.lowered, own))
        except ValueError as error:
            raise ValueError(f"For {part.title}: {error}" if is_one_each else str(error)) from None
    if all(iterate is None for iterate in iterates):
        return None
    return chain.joined([own or _blank(part.lowered) for part, own in zip(chain.parts, iterates, strict=True)])


def _for_model(lowered: Lowered, guess: Guess) -> Iterate | None:
    model = lowered.model
    if guess is None:
        return _blank(lowered) if model.constant_symbols.numel() or model.algebraics else None
    if isinstance(guess, Solution):
        return _from_solution(lowered, guess.scenarios[0])
    iterate, variables = _blank(lowered), {variable.name: variable for variable in model.unknowns}
    duration = [Variable("T", model.duration, 1)] if model.free_duration and "T" not in variables else []
    guess = as_dict(guess, [*model.unknowns, *duration], "guess")
    if not isinstance(guess, Mapping):
        raise ValueError(f"guess must be a Solution, or a dict of values by name; got {guess!r:.80}.")
    for name, value in guess.items():
        what = f"guess[{name!r}]"
        if isinstance(name, str) and name in variables:
            variable, columns = variables[name], lowered.named[name]
            if variable in model.constants:
                iterate.z[:, columns] = value_of(variable, value, what)
            else:
                optional = variable not in model.states
                iterate.z[:, columns] = over_stages(variable, value, stages_of(model), what, last_optional=optional)
        elif name == "T" and model.free_duration:
            iterate.z[:, lowered.duration] = as_duration(value, what)
        else:
            raise ValueError(f"In guess: {unknown('state or control', name, [*variables, *'T' * model.free_duration])}")
    return iterate


def seeded(lowered: Lowered, guess: Iterate | None, x0: Array, data: Data) -> Iterate | None:
    """The guess with defaults for algebraic variables and values at the start: those that fit stage 0."""
    algebraic, starts = lowered.algebraic_equations, lowered.start_equations
    places = [i for equations in (algebraic, starts) if equations is not None for i in equations.unknowns]
    if guess is None or not np.isnan(guess.z[:, places]).any():
        return guess
    first, p = np.where(np.isnan(guess.z[0]), lowered.declared_guess, guess.z[0]), lowered.layout.table(data)[0]
    first[: lowered.nx][data.fixed] = x0[data.fixed]
    open_entries, (lower, upper) = np.isnan(first), first_bounds(lowered, data)
    first[open_entries] = np.clip(0, lower[0], upper[0])[open_entries]
    if algebraic is not None:
        # The engine may choose other values for the open entries, so these alone must not cause a refusal.
        # The cosines of 1, 2, ... are a generic point: all different, none zero, and the same in each run.
        elsewhere = first + open_entries * np.cos(np.arange(first.size) + 1)
        elsewhere[algebraic.unknowns] = first[algebraic.unknowns]
        if algebraic.is_singular(first, p) and algebraic.is_singular(elsewhere, p):
            values = ", ".join(f"{lowered.labels[i]} = {first[i]:g}" for i in algebraic.unknowns[:LISTED_VALUES])
            raise ModelError(
                f"The Jacobian of the implicit() equations in the algebraic variables is singular at the guess, "
                f"{values}. Give algebraic() another guess=; if it is always singular, the DAE has an index above 1."
            )
        first = algebraic.solve(first, p)
    if starts is not None:
        first = starts.solve(first, p)
    z = guess.z.copy()
    z[:, places] = np.where(np.isnan(z[:, places]), first[places], z[:, places])
    return guess._replace(z=z)


def _blank(lowered: Lowered) -> Iterate:
    horizon = lowered.horizon
    z = np.full((horizon + 1, lowered.z.numel()), np.nan)
    z[:, : lowered.nx] = lowered.declared_guess[: lowered.nx]
    return Iterate(z, np.zeros((horizon, lowered.nx)), np.zeros((horizon + 1, len(lowered.rows))))


def _from_solution(lowered: Lowered, solution: Solution) -> Iterate:
    """The solution may be that of another solver, for a problem with the same states, controls and horizon."""
    record = record_of(solution)
    model, origin, old = lowered.model, record.lowered, record.result.iterate
    if origin is lowered and solution.success:
        return old
    if (origin.model.horizon, origin.model.nx, origin.model.slices) != (model.horizon, model.nx, model.slices):
        raise ValueError(
            f"The guess solves a problem with N = {origin.model.horizon} and the variables "
            f"{list(origin.model.labels)}, not N = {model.horizon} and {model.labels}. Pass a dict of values by name."
        )
    iterate = _blank(lowered)
    new, known = _common(*([(label, i < low.nx) for i, label in enumerate(low.labels)] for low in (lowered, origin)))
    values = origin.actual(old.z)[:, known]
    iterate.z[:, new] = np.where(np.isfinite(values), values, iterate.z[:, new])
    if solution.success:  # the multipliers of a failed solve may be huge, and mislead
        states = sum(i < lowered.nx for i in new)
        iterate.costates[:, new[:states]] = old.costates[:, known[:states]]
        keys = ([(row.constraint.name, row.component, row.sign) for row in low.rows] for low in (lowered, origin))
        new, known = _common(*keys)
        iterate.multipliers[:, new] = old.multipliers[:, known]
    return iterate


def _common(first: list[Any], second: list[Any]) -> tuple[list[int], list[int]]:
    """The places in each list of the keys that both have. Repeated keys pair up in their order."""
    waiting: dict[Any, list[int]] = {}
    for j, key in enumerate(second):
        waiting.setdefault(key, []).append(j)
    pairs = [(i, waiting[key].pop(0)) for i, key in enumerate(first) if waiting.get(key)]
    return [i for i, _ in pairs], [j for _, j in pairs]
