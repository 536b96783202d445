"""An experiment's work directory: whose it is, and which of its finished trials still count."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import InputError, some_of, warn
from jaxad.core.writing import check_writable, writing
from jaxad.experiments.journal import Journal
from jaxad.experiments.keeping import FIGURES, MODELS, TENSORBOARD
from jaxad.store.checkpoints import locked, stamp_of

_FILES = ("metrics.csv", "scores.csv", "curves.csv", "report.html", "strengths.png", "curves.png")
_OUTPUTS = (*_FILES, FIGURES, MODELS, TENSORBOARD)


def fields_of(config: ConfigDict) -> dict[str, Any]:
    """Gives the config's values as JSON has them, under their dotted names."""
    return _flatten(json.loads(config.to_json()))


def read_fields(workdir: Path) -> dict[str, Any]:
    """Gives the `fields_of` a run's `config.json`, or none if that is absent or damaged."""
    try:
        return _flatten(json.loads((workdir / "config.json").read_text("utf-8-sig")))
    except (OSError, ValueError):
        return {}


def without_seed_counts(fields: dict[str, Any]) -> dict[str, Any]:
    """Leaves what makes a run the same run, which may be given more seeds."""
    return {name: value for name, value in fields.items() if name.split(".")[-1] != "seeds"}


def check_free(workdir: Path, config: ConfigDict) -> None:
    """Refuses a directory with another config's run, or with others' files under our names."""
    check_writable(workdir)
    if workdir.exists() and not workdir.is_dir():
        raise InputError(f"{workdir}: is a file, so it cannot be a work directory")
    if not (workdir / "config.json").exists():
        if foreign := [name for name in _OUTPUTS if (workdir / name).exists()]:
            raise InputError(
                f"{workdir}: holds {some_of(foreign)} from elsewhere, and is left alone"
            )
        return
    theirs = without_seed_counts(read_fields(workdir))
    ours = without_seed_counts(fields_of(config))
    if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
        raise InputError(
            f"{workdir}: holds a run with another config ({some_of(differing)}), and is left "
            "alone. Give another --workdir"
        )


@contextlib.contextmanager
def claim(workdir: Path, config: ConfigDict, own_code: object = None) -> Iterator[Journal]:
    """Locks the directory, and records the config before any result.

    Finished trials count while the data, jaxad and the user's `own_code` stay the same.
    """
    with locked(workdir / ".progress" / "lock", workdir):
        check_free(workdir, config)
        is_new = not (workdir / "config.json").exists()
        data = Path(config.data.path).expanduser() if config.data.path else None
        outputs = [workdir.resolve() / name for name in (*_OUTPUTS, "config.json")]
        journal = Journal(workdir / ".progress" / stamp_of(own_code, data, outputs))
        if read_fields(workdir) != fields_of(config):
            # With other seeds, a trial's number may be that of another's checkpoints.
            for checkpoints in journal.folder.glob("training-*"):
                shutil.rmtree(checkpoints)
        with writing(workdir / "config.json") as stream:
            stream.write(config.to_json(indent=2) + "\n")
        _remove_leftovers(workdir, journal)
        if finished := len(list(journal.folder.glob("*.gz"))):
            progress.say(f"Reusing {finished} finished trial(s); remove {workdir} to start afresh.")
        try:
            yield journal
        except InputError:
            if is_new and not any(journal.folder.glob("*.gz")):  # leave it free for a mended config
                (workdir / "config.json").unlink()
                for folder in (journal.folder, workdir / MODELS, workdir / TENSORBOARD):
                    shutil.rmtree(folder, ignore_errors=True)
            raise


def _remove_leftovers(workdir: Path, journal: Journal) -> None:
    """Removes the trials of other data or other code, and what a kill left half written."""
    for stale in (workdir / ".progress").iterdir():
        if stale.is_dir() and stale != journal.folder:
            warn(f"{workdir}: the data or jaxad has changed, or a plugin, so the run starts again")
            shutil.rmtree(stale)
    for name in (*_FILES, "config.json", "trial-*"):
        for folder in (workdir, journal.folder):
            for partial in folder.glob(f".{name}.*.partial"):
                partial.unlink()
    for partial in list((workdir / MODELS).rglob(".*.partial")):
        if partial.is_dir():
            shutil.rmtree(partial)
        else:
            partial.unlink(missing_ok=True)  # it may have lain in one of those folders


def _flatten(value: Any, path: tuple[str, ...] = ()) -> dict[str, Any]:
    """Returns the values of nested dictionaries under their dotted names."""
    if not isinstance(value, dict):
        return {".".join(path): value}
    flat: dict[str, Any] = {}
    for key, inner in value.items():
        flat |= _flatten(inner, (*path, key))
    return flat
