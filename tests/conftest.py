import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Through the environment, so that scripts started by tests open no windows either.
os.environ["MPLBACKEND"] = "Agg"

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# The compiler's optimiser takes more time than all the small solves that test the interface. So it is left to the tests
# of the engine itself and of whole problems, which get the code that users get.
TESTS = Path(__file__).resolve().parent
OPTIMISED = ["acceptance", "solvers/native", "transcription/test_export.py"]
CFLAGS = os.environ.get("OCPKIT_CFLAGS", "")

# Whole problems, programs and sets of data, which `make test` leaves to `make test-slow`.
SLOW = [
    "acceptance",
    "ocp/modelling/test_features.py",
    "ocp/test_batch.py",
    "ocp/test_limits.py",
    "project/test_benchmarks.py",
    "project/test_benchmarks_speed.py",
    "project/test_docs.py",
    "project/test_examples.py",
    "solvers/native/test_shortcuts.py",
    "solvers/qp/test_constraint_reduced.py",
    "solvers/qp/test_ipm.py",
    "transcription/test_export.py",
]


def lies_in(item, paths):
    return any(item.path.is_relative_to(TESTS / path) for path in paths)


def pytest_itemcollected(item):
    if lies_in(item, SLOW):
        item.add_marker("slow")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    os.environ["OCPKIT_CFLAGS"] = CFLAGS if lies_in(item, OPTIMISED) else f"{CFLAGS} -O0"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared, which is not part of the repository")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="module", params=["native", "python"])
def engine(request):
    return request.param
