"""Where a result's trained models and TensorBoard files go in the work directory."""

import dataclasses
import urllib.parse
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from jaxad.core.errors import InputError, warn
from jaxad.experiments import trained
from jaxad.experiments.curves import write_events
from jaxad.experiments.protocol import Kept, Result
from jaxad.model.saving import save
from jaxad.training import History

FIGURES = "figures"
MODELS = "models"
TENSORBOARD = "tensorboard"
_UNESCAPED = " ,()=+"  # besides letters and digits; every file system takes these


@dataclasses.dataclass(frozen=True)
class Keeper:
    """Writes below `DATASET/METHOD/seed-N`, in the folders for models and for TensorBoard.

    Attributes:
        workdir: the run's.
        model_seeds: those whose models are kept, or None for all.
    """

    workdir: Path
    model_seeds: Collection[int] | None = None

    def keep_models(self, result: Result) -> list[str]:
        """Saves the result's models, and returns their paths in the work directory."""
        is_wanted = self.model_seeds is None or result.seed in self.model_seeds
        if result.model is None or not is_wanted:
            return []
        place = MODELS / _place_of(result)
        models = {place: result.model}
        if isinstance(result.model, Mapping):
            models = {place / escape(name): model for name, model in result.model.items()}
        paths = []
        for path, model in models.items():
            assert isinstance(model, Kept)
            try:
                paths.append(self._save(model, path).as_posix())
            except InputError as error:  # the scores are worth having without it
                warn(f"the models of {result.method} are not kept: {error}")
        return paths

    def keep_curves(self, result: Result, histories: Sequence[History]) -> None:
        place = self.workdir / TENSORBOARD / _place_of(result)
        for number, history in enumerate(histories):
            write_events(place / f"fit-{number}" if len(histories) > 1 else place, history)

    def _save(self, model: Kept, path: Path) -> Path:
        if isinstance(model, trained.Trained):
            path = path.with_name(path.name + trained.SUFFIX)
            trained.save_trained(model, self.workdir / path)
        else:
            save(model, self.workdir / path)
        return path


def escape(name: str) -> str:
    """Makes a file's name of any text. Different texts get different names.

    >>> escape("clip: two/three"), escape("..")
    ('clip%3A two%2Fthree', '%2E%2E')
    """
    escaped = urllib.parse.quote(name, _UNESCAPED, errors="surrogateescape")
    return escaped if escaped.strip(".") else escaped.replace(".", "%2E")


def _place_of(result: Result) -> Path:
    names = [*result.dataset.split("/"), result.method, f"seed-{result.seed}"]
    return Path(*map(escape, names))
