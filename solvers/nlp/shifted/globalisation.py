"""Two ways to choose σ, and with it the direction along which the projected search backtracks."""

import numpy as np

from solvers.nlp.shifted.form import Variables
from solvers.nlp.shifted.newton import Newton

LEAST_SIGMA, MOST_SIGMA = 1e-8, 1e20
MOST_TRIALS = 60


class LineSearch:
    """σ is about the least that makes the model convex, or more after a search that had to go far back."""

    def __init__(self) -> None:
        self.sigma, self._needed, self._damping = 0.0, 1e-3, 0.0

    def propose(self, newton: Newton) -> Variables | None:
        self.sigma = self._damping
        while (step := newton.direction(self.sigma)) is None and self.sigma < MOST_SIGMA:
            self.sigma = self._needed = max(4 * self.sigma, self._needed / 4, LEAST_SIGMA)
        return step

    def learn(self, length: float, size: float, agreement: float) -> None:
        if length < 0.1:
            self._damping = max(1e-4, 4 * self.sigma)
        elif length == 1:
            self._damping *= 0.1 if self._damping > LEAST_SIGMA else 0


class TrustRegion:
    """σ solves the secular equation |step(σ)| = radius roughly, or is zero if Newton's step is shorter."""

    def __init__(self) -> None:
        self.sigma, self.radius = 0.0, np.inf

    def propose(self, newton: Newton) -> Variables | None:
        low, high, sigma, best, guess = 0.0, np.inf, 0.0, None, self.sigma / 2 or 1e-4
        for _ in range(MOST_TRIALS):
            step = newton.direction(sigma, everywhere=True)
            size = np.inf if step is None else newton.norm(step)
            if step is not None and size <= 1.5 * self.radius:
                self.sigma, high, best = sigma, sigma, step
                # The bracket closes on a short step in the hard case, where the gradient has no part along the
                # most negative curvature.
                if size >= self.radius / 2 or high <= max(2 * low, LEAST_SIGMA):
                    return step
            else:
                low = sigma
                if high <= 2 * low:
                    break
            sigma = (8 * low or guess) if high == np.inf else (np.sqrt(low * high) or high / 8)
        return best and newton.direction(self.sigma, everywhere=True)

    def learn(self, length: float, size: float, agreement: float) -> None:
        """`agreement` is the decrease of M over what its model predicted."""
        if length < 1 or agreement < 0.1:
            self.radius = size * np.clip(2 * length, 0.25, 0.75)
        elif agreement > 0.5:
            self.radius = max(self.radius, 3 * size)


GLOBALISATIONS: dict[str, type[LineSearch | TrustRegion]] = {"line-search": LineSearch, "trust-region": TrustRegion}
