"""What our tensorflow-datasets builders share: a home, and quiet preparation."""

import contextlib
import hashlib
import io
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tensorflow_datasets as tfds

from jaxad.core.cache import cache_dir, mark_as_used, trim_cache


class KeyedBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A builder of one split from the user's own files.

    Its config's name is a digest of `key`, which holds the files' fingerprints and the settings, so
    a prepared copy is reused exactly as long as none of them changes.
    """

    def __init__(self, key: object, data_dir: str | Path | None) -> None:
        config = tfds.core.BuilderConfig(name=hashlib.sha256(repr(key).encode()).hexdigest()[:20])
        with _quietly():
            folder = data_dir or cache_dir() / "datasets"
            super().__init__(data_dir=folder, config=config, file_format="array_record")

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {"train": self._generate_examples()}


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Hides tensorflow-datasets' own bars and notes, some of which go to standard output."""
    logger = logging.getLogger("absl")
    level = logger.level
    logger.setLevel(logging.ERROR)
    tfds.disable_progress_bar()
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        tfds.enable_progress_bar()
        logger.setLevel(level)


def each_example(builder: tfds.core.DatasetBuilder) -> Iterator[dict[str, Any]]:
    """Prepares the data set unless that has been done, and reads its examples in order."""
    with _quietly():
        offline = tfds.download.DownloadConfig(try_download_gcs=False)
        builder.download_and_prepare(download_config=offline)
    mark_as_used(Path(builder.data_dir))
    trim_cache()
    source = builder.as_data_source(split="train")
    return (source[position] for position in range(len(source)))
