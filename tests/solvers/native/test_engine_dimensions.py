"""Sizes that fill no vector and no tile, through every path of the native engine. The sanitizers run these."""

import numpy as np
import pytest

from benchmarks.problems.random_stages import Family
from solvers.stagewise import Grid, Options
from tests.support.dae import dae_stages
from tests.support.stage_oracle import Oracle
from transcription.codegen import c_chain_rule
from transcription.codegen.native import native_engine
from transcription.tableaus import tableau


@pytest.mark.parametrize(
    ("nx", "nu", "general", "continuous"), [(1, 0, 0, True), (7, 2, 3, True), (17, 7, 1, False)], ids=str
)
def test_odd_dimensions(nx, nu, general, continuous, monkeypatch):
    # All but the smallest flow loop over directions: a sanitizer takes minutes to compile a long chain rule.
    monkeypatch.setattr(c_chain_rule, "MAX_JACOBIAN_OPERATIONS", 100)
    family = Family(nx, nu, general, continuous)
    for horizon, hessian, method in ((1, "auto", "sqp"), (8, "exact", "sqp"), (13, "auto", "sqp"), (5, "auto", "ipm")):
        grid = Grid.uniform(horizon)
        engine = native_engine(family.stages, horizon, Options(hessian=hessian, method=method), grid)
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
                engine.step(real_time and method == "sqp")
                assert np.isfinite(engine.control).all()


def test_a_dae_keeps_its_algebraic_equation():
    horizon = 9
    engine = native_engine(dae_stages(tableau("radau")), horizon, Options(hessian="exact"), Grid.uniform(horizon))
    engine.set_data(np.zeros((horizon + 1, 0)), np.ones(2, dtype=bool))
    engine.x0[:] = 1, 0
    result = engine.solve()
    angle, _, _, force = result.iterate.z.T
    assert result.status == "solved"
    np.testing.assert_allclose(force + force**3, np.sin(angle), atol=1e-6)
