"""Sizes that fill no vector and no tile, through every path of the native engine. The sanitizers run these."""

import numpy as np
import pytest
from stage_oracle import Oracle

from benchmarks.random_stages import Family
from solvers.stagewise import Options
from transcription.native import native_engine


@pytest.mark.parametrize(
    ("nx", "nu", "general", "continuous"), [(1, 0, 0, True), (7, 2, 3, True), (17, 7, 1, False)], ids=str
)
def test_odd_dimensions(nx, nu, general, continuous):
    family = Family(nx, nu, general, continuous)
    for horizon, hessian in ((1, "auto"), (8, "exact"), (13, "auto")):
        shift_from = np.minimum(np.arange(horizon + 1) + 1, horizon)
        engine = native_engine(family.stages, horizon, Options(hessian=hessian), shift_from)
        oracle = Oracle(family.stages, horizon)
        for seed in range(5):
            p, x0, fixed = family.draw(seed, horizon, bend=0.01)
            engine.set_data(p, fixed)
            engine.x0[:] = x0
            result = engine.solve()
            assert result.status == "solved"
            oracle.check(result, p, x0, fixed)
            for real_time in (True, False, True):  # the shifted problems need not be feasible
                engine.prepare()
                engine.step(real_time)
                assert np.isfinite(engine.control).all()
