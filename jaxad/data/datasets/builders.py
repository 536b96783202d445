"""What our tensorflow-datasets builders share: a home, and quiet preparation."""

import contextlib
import hashlib
import importlib
import io
import itertools
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow
import tensorflow_datasets as tfds
from pyarrow import parquet

from jaxad.core.cache import cache_dir, mark_as_used, trim_cache

_EXAMPLES_PER_GROUP = 16  # Parquet is read by groups of rows, and one flight can take a megabyte


class KeyedBuilder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A builder of one split from the user's own files.

    Its config's name is a digest of `key`, which holds the files' fingerprints and the settings, so
    a prepared copy is reused exactly as long as none of them changes. Its files are ArrayRecords,
    or Parquet where that library is missing: tensorflow-datasets brings it on Linux only.
    """

    def __init__(self, key: object, data_dir: str | Path | None) -> None:
        file_format = "array_record" if _has_array_record() else "parquet"
        if file_format != "array_record":
            key = (key, file_format)
        config = tfds.core.BuilderConfig(name=hashlib.sha256(repr(key).encode()).hexdigest()[:20])
        with _silence_tfds():
            folder = data_dir or cache_dir() / "datasets"
            super().__init__(data_dir=folder, config=config, file_format=file_format)

    def _split_generators(self, dl_manager: tfds.download.DownloadManager) -> dict[str, Any]:
        return {"train": self._generate_examples()}

    def _example_writer(self) -> Any:
        is_parquet = self.info.file_format == tfds.core.FileFormat.PARQUET
        return _ParquetWriter() if is_parquet else super()._example_writer()


class _ParquetWriter:
    """That of tensorflow-datasets 4.9.10 silently skips examples after the first hundred."""

    file_format = tfds.core.FileFormat.PARQUET

    def write(self, path: str | Path, examples: Iterable[tuple[Any, bytes]]) -> None:
        schema = pyarrow.schema({"data": pyarrow.binary()})
        records = (record for _, record in examples)
        with parquet.ParquetWriter(str(path), schema, write_statistics=False) as writer:
            while group := list(itertools.islice(records, _EXAMPLES_PER_GROUP)):
                writer.write_table(pyarrow.table([group], schema=schema))


def _has_array_record() -> bool:
    try:
        importlib.import_module("array_record.python.array_record_module")
    except ImportError:
        return False
    return True


@contextlib.contextmanager
def _silence_tfds() -> Iterator[None]:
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
    with _silence_tfds():
        offline = tfds.download.DownloadConfig(try_download_gcs=False)
        builder.download_and_prepare(download_config=offline)
    mark_as_used(Path(builder.data_dir))
    trim_cache()
    if builder.info.file_format == tfds.core.FileFormat.PARQUET:
        return _read_parquet(builder)
    source = builder.as_data_source(split="train")
    return (source[position] for position in range(len(source)))


def _read_parquet(builder: tfds.core.DatasetBuilder) -> Iterator[dict[str, Any]]:
    """Reads a group of rows at a time, where `as_data_source` would hold the whole data set."""
    for shard in builder.info.splits["train"].filepaths:
        with parquet.ParquetFile(str(shard)) as file:
            for group in range(file.num_row_groups):
                for record in file.read_row_group(group).column(0).to_pylist():
                    yield builder.info.features.deserialize_example_np(record)
