"""Which engine runs a problem."""

import functools
import warnings

from ocp.settings import Settings
from solvers.native.build import NoCompilerError
from solvers.stagewise import Engine
from transcription.data import shift_indices
from transcription.lowering import Lowered
from transcription.native import native_engine


def build_engine(lowered: Lowered, settings: Settings) -> Engine:
    if settings.engine != "python" and settings.needs_python is None:
        try:
            return native_engine(lowered.stages, lowered.model.horizon, settings.options, shift_indices(lowered.model))
        except NoCompilerError as error:
            if settings.engine == "native":
                raise
            _warn_once(f'{error} Until then the much slower Python engine runs; engine="python" silences this.')
    return _python_engine(lowered, settings)


@functools.cache
def _warn_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=6)


def _python_engine(lowered: Lowered, settings: Settings) -> Engine:
    # Imported here, because SciPy takes longer to load than the native engine does.
    from solvers.nlp.sqp import SQP
    from transcription.horizon import Horizon
    from transcription.inner import inner_solver
    from transcription.python_engine import PythonEngine

    method = SQP(settings.options, inner_solver(settings.qp, settings.form, settings.qp_options))
    return PythonEngine(Horizon(lowered.stages, lowered.model.horizon), method, shift_indices(lowered.model))
