"""A model's folder, which may be saved anew at any moment."""

import time
from pathlib import Path

from jaxad.core.errors import InputError, warn
from jaxad.data.formats.own_files import MANIFEST
from jaxad.model.model import Model
from jaxad.model.saving import load

CHECK_SECONDS = 0.5  # so that an update seems to take effect at once
_RETRY_SECONDS = 30.0  # for a model that did not load, as each try is slow


class ModelFolder:
    """Loads a model, and then each one that replaces it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._loaded: bytes | None = None
        self._failed: bytes | None = None
        self._next_check = self._next_retry = 0.0

    def load(self) -> Model:
        """A save removes the arrays that a load may be reading, so that load starts again."""
        while True:
            manifest = self._manifest()
            try:
                model = load(self.path)
            except (InputError, OSError):
                if self._manifest() == manifest:
                    raise
            else:
                self._loaded = manifest
                return model

    def replacement(self) -> Model | None:
        """The new model, if there is one and it loads."""
        if (now := time.monotonic()) < self._next_check:
            return None
        self._next_check = now + CHECK_SECONDS
        manifest = self._manifest()
        if manifest in (None, self._loaded) or (
            manifest == self._failed and now < self._next_retry
        ):
            return None
        try:
            return self.load()
        except (InputError, OSError) as error:  # its arrays may still be on their way
            if manifest != self._failed:
                warn(f"{error}. Going on with the model before it")
            self._failed = manifest
            self._next_retry = now + _RETRY_SECONDS
            return None

    def _manifest(self) -> bytes | None:
        try:
            return (self.path / MANIFEST).read_bytes()
        except OSError:
            return None
