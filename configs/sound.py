"""The default for sound, beside band means, band maxima and QAE-AA.

    python experiments/run.py --config=configs/sound.py

runs on simulated machines. For real ones add `--config.data.path=FOLDER`, which is any folder in
DCASE's or MIMII's layout, one of spectrograms in npz files, or one that holds `toycar/` and
`mimii/`. DCASE's own split is kept. Otherwise the first `train_share` of the normal clips train,
or, with 20 or fewer, all but one at a time.
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "sound",
            "seed": 0,
            "seeds": 1,
            "data": {"path": "", "sets": ("toycar", "mimii")},
            "simulated": {"machines": ("fan", "valve"), "clips": 200, "snr_db": -6.0},
            "mel": {"sample_rate": 16000, "fft_size": 1024, "hop": 512, "bands": 64},
            "train_share": 5 / 7,
            "methods": (
                "band means",
                "band maxima",
                "qae",
                "clip",
                "clip, one model for all units",
                "telling the units apart",
            ),
            # Each type of machine gets the one that does best on the other types.
            "candidates": {
                "default": {},
                "no noise discount": {"noise_discount": 0.0},
                "more noise discount": {"noise_discount": 100.0},
                "one centre": {"neighbours": 2048},
                "two neighbours": {"neighbours": 2},
                "no rhythm": {"few_clips": 0.0},
                "more peaks and rhythm": {"few_clips": 30.0},
            },
        }
    )
