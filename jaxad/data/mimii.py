"""MIMII as a tensorflow-datasets builder of log-mel spectrograms. It needs no TensorFlow."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from jaxad.core.errors import check_choice
from jaxad.data.datasets.builders import KeyedBuilder, each_example
from jaxad.data.datasets.downloads import download
from jaxad.data.formats.audio import find_recordings, read_spectrograms, warn_of_resampling
from jaxad.data.formats.files import File
from jaxad.data.formats.units import Unit, UnitFiles, label_of
from jaxad.features import Clips, MelSettings

ZENODO = "https://zenodo.org/records/3384388/files"
# Each archive's MD5, as the record on Zenodo lists it.
_ARCHIVES = {
    "-6_dB_fan": "f02ae808a58d84b6815b7ec38ff30879",
    "-6_dB_pump": "d20b783a0ff9c93d58f452f98c37b112",
    "-6_dB_slider": "49913eda7d37f182cbf8ed5c984140e0",
    "-6_dB_valve": "fdfaf185fea61b21e11952a070a4ada7",
    "0_dB_fan": "6354d1cc2165c52168f9ef1bcd9c7c52",
    "0_dB_pump": "488748295c3f60b25de07b58fe75b049",
    "0_dB_slider": "4d674c21474f0646ecd75546db6c0c4e",
    "0_dB_valve": "178478eb0d11c79080a35562bfdeee71",
    "6_dB_fan": "0890f7d3c2fd8448634e69ff1d66dd47",
    "6_dB_pump": "a09ba6060c10fc09cd4c8770213b0b9f",
    "6_dB_slider": "838c2b3441858359c4704ef13a1b27ff",
    "6_dB_valve": "fe5fb7c337cd701b1d31dc641e621892",
}


class Mimii(KeyedBuilder):
    """One example per recording, in the order of the files.

    Args:
        source: a folder or zip archive of recordings, or the files themselves.
        settings: of the spectrogram.
        context: the fewest frames that a recording must have.
        channel: the microphone.
        data_dir: where prepared copies are kept.
    """

    VERSION = tfds.core.Version("1.1.0")

    def __init__(
        self,
        source: str | Path | Sequence[File],
        settings: MelSettings = MelSettings(),  # noqa: B008 (frozen)
        context: int = 5,
        channel: int = 0,
        data_dir: str | Path | None = None,
    ) -> None:
        self._files = find_recordings(source) if isinstance(source, str | Path) else source
        self._settings = settings
        self._context = context
        self._channel = channel
        fingerprints = [file.fingerprint() for file in self._files]
        super().__init__((dataclasses.astuple(settings), context, channel, fingerprints), data_dir)

    def _info(self) -> tfds.core.DatasetInfo:
        spectrogram = tfds.features.Tensor(
            shape=(None, self._settings.bands), dtype=np.float32, encoding="bytes"
        )
        return tfds.core.DatasetInfo(
            builder=self,
            description="Sound of fans, pumps, slide rails and valves (Purohit et al., 2019).",
            homepage="https://zenodo.org/records/3384388",
            license="CC BY-SA 4.0",
            features=tfds.features.FeaturesDict(
                {
                    "log_mel": spectrogram,
                    "label": tfds.features.ClassLabel(names=["normal", "abnormal"]),
                    "original_rate": np.int32,
                }
            ),
            disable_shuffling=True,
        )

    def _generate_examples(self) -> Iterator[tuple[int, dict[str, Any]]]:
        spectrograms = read_spectrograms(self._files, self._settings, self._context, self._channel)
        for position, (frames, rate) in enumerate(spectrograms):
            label = label_of(self._files[position])
            if label is None:
                label = -1  # how tensorflow-datasets marks an example without one
            yield position, {"log_mel": frames, "label": label, "original_rate": rate}


def load_unit(
    unit: UnitFiles,
    settings: MelSettings = MelSettings(),  # noqa: B008 (frozen)
    context: int = 5,
    channel: int = 0,
) -> Unit:
    """Reads a unit through the builder, which computes its features the first time only."""
    examples = list(each_example(Mimii(unit.files, settings, context, channel)))
    warn_of_resampling(
        [int(example["original_rate"]) for example in examples], settings.sample_rate
    )
    labels = np.array([example["label"] for example in examples])
    return Unit(
        unit.name,
        np.array([file.name for file in unit.files]),
        Clips.of([example["log_mel"] for example in examples], context, settings, channel),
        labels if labels.min() >= 0 else None,
    )


def download_archives(names: Sequence[str], base_url: str = ZENODO) -> list[File]:
    """Downloads archives such as `0_dB_fan` (7 to 11 GB each) once, and lists their recordings."""
    for name in names:
        check_choice("a MIMII archive", name, _ARCHIVES)
    base_url = base_url.rstrip("/")
    archives = [
        download(f"{base_url}/{name}.zip", _ARCHIVES[name], is_original=base_url == ZENODO)
        for name in dict.fromkeys(names)
    ]
    return [file for archive in archives for file in find_recordings(archive)]
