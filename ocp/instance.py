"""A model bound to an engine of its own."""

from ocp.settings import Settings, build_engine
from solvers.stagewise import Array
from transcription.data import Data
from transcription.lowering import Lowered


class Instance:
    """Keeps the engine's stage data up to date, and touches it only when it changes. Callers hold a lock."""

    def __init__(self, lowered: Lowered, settings: Settings) -> None:
        self.engine = build_engine(lowered, settings)
        self._layout = lowered.layout
        self._loaded: tuple[Data, Array] | None = None

    def load(self, data: Data) -> None:
        # Until the engine has accepted the data, nothing counts as loaded.
        loaded, self._loaded = self._loaded, None
        if loaded is None:
            table = self._layout.table(data)
            self.engine.set_data(table, data.fixed)
        else:
            old, table = loaded
            if self._layout.update(table, data, old):
                self.engine.set_data(table, data.fixed)
        self._loaded = data, table
