from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import ocp
from transcription.codegen import source_cache
from transcription.codegen.c_model import model_sources


def stages(gain=1.0, substeps=1, terms=600):
    problem = ocp.Problem(N=3, dt=0.1)
    x, u = problem.state("x"), problem.control("u")
    problem.der(x, gain * u + ca.sum1(ca.sin(x * np.arange(terms)) / np.arange(1, terms + 1)))
    problem.stage_cost(ocp.least_squares([x, u]))
    return problem.solver(engine="python", substeps=substeps)._runtime.lowered.stages


@pytest.fixture
def written(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setenv("OCPKIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(source_cache, "model_sources", lambda stages: calls.append(1) or model_sources(stages))
    return calls


def test_a_large_model_stated_again_is_not_written_again(written):
    assert source_cache.cached_sources(stages()) == source_cache.cached_sources(stages()) == model_sources(stages())
    assert len(written) == 1


def test_any_change_gives_another_key():
    first = stages()
    others = [stages(gain=1 + 2**-52), stages(substeps=2), replace(first, nominal=(2.0, 1.0))]
    assert len({source_cache._key(one) for one in [first, *others]}) == 4


def test_a_small_model_leaves_no_file(written, tmp_path):
    source_cache.cached_sources(stages(terms=3))
    assert written
    assert not (tmp_path / "cache").exists()
