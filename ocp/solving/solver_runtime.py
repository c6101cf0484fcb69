"""A cold solve, from the user's arguments to the solution."""

from functools import partial

import numpy as np

from ocp.arguments.inputs import Params, initial_state
from ocp.arguments.packing import ZERO, GuessPacking, Instant, picker, unpacked_data, vector_bytes
from ocp.settings import Settings
from ocp.solution import Solution
from ocp.solving.guesses import Guess, initial_iterate, seeded
from ocp.solving.runtime import Runtime, warn_if_misleading
from ocp.types import Named
from solvers.blocks import RefusalError
from solvers.stagewise import Iterate
from transcription.lowering.lowered import Lowered

_START = Instant()


class SolverRuntime(Runtime):
    def __init__(self, lowered: Lowered, settings: Settings) -> None:
        super().__init__(lowered, settings)
        model = lowered.model
        self._nx, self._horizon = model.nx, model.horizon
        self._guesses, self._no_guess = GuessPacking(lowered), initial_iterate(lowered, None)
        self._needs_seeds = bool(model.algebraics or model.starts)
        # From a whole state, each component of x0 is zero or a copy of one of its own. Numbering those tells which.
        numbers, self._whole = initial_state(lowered, np.arange(1.0, model.nx + 1))
        self._spread = picker([int(number) for number in numbers]) if lowered.nx > model.nx else None

    def solve(
        self, x0: Named | None, params: Params, guess: Guess, u_prev: Named | None, warns: bool = False
    ) -> Solution:
        """See `Solver.solve`. If it `warns`, that is of a discretisation that misleads."""
        lowered, fixed = self.lowered, self._whole
        if u_prev is not None or self._needs_seeds or (state := vector_bytes(x0, self._nx)) is None:
            checked, fixed = initial_state(lowered, x0, u_prev)
            state = checked.tobytes()
        elif self._spread is not None:
            state = self._spread(ZERO + state)
        blocks = self.packing.follow(self.packing.declared, {}, params, _START)[0]
        data, log = partial(unpacked_data, blocks, self._horizon, fixed, 0.0), self.new_log()
        with self.lock:
            start: Iterate | bytes | None = self._no_guess
            if self._needs_seeds:  # which take data that the engine accepts
                self.load_blocks(blocks, fixed, params, _START)
                start = seeded(lowered, initial_iterate(lowered, guess), np.frombuffer(state), data())
            elif guess is not None:
                start = self._guesses.pack(guess) or initial_iterate(lowered, guess)
            self.fit_template(blocks, fixed)
            try:
                solution = self.conclude(self.engine.converge(start, log, state, b"".join(blocks)), data, log)
            except RefusalError as error:
                refusal = error
            else:
                if warns and solution.success and self.suspicion() > 1:
                    warn_if_misleading(solution)
                return solution
        # The first two raise if the fault lies in the state or the guess.
        initial_state(lowered, x0, u_prev)
        initial_iterate(lowered, guess)
        raise self.explained(refusal, blocks, fixed, params, _START)
