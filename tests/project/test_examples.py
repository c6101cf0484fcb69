"""Every example runs as a script, away from the checkout, and saves the picture that it is asked for."""

import subprocess
import sys
from pathlib import Path

import pytest

RUN_ELSEWHERE = {
    "bouncing_ball",
    "launch",
    "learning_weights",
    "quadruped",
    "robust_reactor",
}  # by tests that check their answers
EXAMPLES = sorted(
    p for p in (Path(__file__).resolve().parents[2] / "examples").glob("*.py") if p.stem not in RUN_ELSEWHERE
)
# The acceptance tests go further. The rotorcraft's steps reach the first infeasible QPs.
ARGUMENTS = {"rotorcraft": ["180"], "walking": ["20"]}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.stem)
def test_example_runs(example, tmp_path):
    # A controller warns when a solve fails.
    command = [sys.executable, "-W", "error::RuntimeWarning", "-W", "error::UserWarning", example, "picture.png"]
    command += ARGUMENTS.get(example.stem, [])
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
