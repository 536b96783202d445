"""USDR against blind and clean training, on machine sound.

    python experiments/run.py --config=configs/usdr_mimii.py

runs on simulated sound in under 2 minutes on 2 cores; expect blind training's average precision
to be well below USDR's. For real data, add one of:

    --config.data.path=FOLDER         MIMII at any level, DCASE 2020, WAV or FLAC files, zip
                                      archives, or feature tables with a row for each clip
    --config.data.download=0_dB_fan   fetches that archive from Zenodo (about 10 GB)

The settings are the paper's, but for the number of seeds: see usdr_mimii_paper.py. For one more
row, add `--plugin experiments/plugins/nnx_autoencoder.py --config.models+=nnx_ae`.
"""

from ml_collections import ConfigDict, config_dict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "usdr_mimii",
            "seed": 0,
            "seeds": 1,
            "cases": ("I", "II"),  # one fault period, and three
            "models": ("pca", "ae"),
            "baselines": ("ocsvm", "iforest"),
            "data": {"path": "", "download": (), "download_url": "", "channel": 0, "context": 5},
            "mel": {"sample_rate": 16000, "fft_size": 1024, "hop": 512, "bands": 64},
            # For tables in place of audio. These suit the public MIMII fan feature tables.
            "table": {"columns": "logmel_mu_band_*", "label": "label", "normal_label": 1},
            # A table has one short row for a clip, so these take the place of those in "ae".
            "table_ae": {"hidden": (48, 32, 16, 32, 48), "epochs": 100, "batch_size": 64},
            "simulated": {
                "machines": ("fan",),
                "clips": 1200,
                "seconds": 0.5,
                "contamination": 0.25,
                "snr_db": 0.0,
            },
            "usdr": {"window": 200, "members_per_sample": 5, "smoothing": 10},
            "pca": {"components": 5, "norm": "absolute", "standardize": False},
            "ae": {
                "hidden": (188, 156, 120, 80, 120, 156, 188),  # the paper's 236,944 weights
                "epochs": 10,
                "batch_size": 256,
                "steps_per_epoch": config_dict.placeholder(int),  # one pass
                "learning_rate": 1e-3,
                "norm": "absolute",
                "standardize": True,
            },
        }
    )
