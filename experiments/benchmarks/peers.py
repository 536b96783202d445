"""The other side of each benchmark: librosa, scikit-learn, PyOD and PyTorch, on every core."""

import functools
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import workloads as work
from workloads import Timed


def _log_mel_of(path: Path) -> np.ndarray:
    import soundfile
    import threadpoolctl

    waveform = soundfile.read(path, dtype="float32")[0][:, 0]  # faster than `librosa.load`
    with threadpoolctl.threadpool_limits(1):
        return work.log_mel_of(waveform)


def _log_mels() -> np.ndarray:
    import librosa.feature.spectral  # noqa: F401 (once, before the workers fork)

    with ProcessPoolExecutor(os.cpu_count()) as pool:
        return np.stack(list(pool.map(_log_mel_of, work.clip_files(), chunksize=25)))


def log_mel() -> Timed:
    work.clip_files()
    return lambda: float(_log_mels().mean(dtype=float))


def _usdr_scores(vectors: np.ndarray) -> np.ndarray:
    from sklearn.decomposition import PCA

    seen = work.trained_on(work.CLIPS, work.MEMBERS, work.PER_SAMPLE)
    residuals = []
    for mask in seen:
        pca = PCA(work.COMPONENTS, svd_solver="covariance_eigh").fit(vectors[mask].reshape(-1, 320))
        errors = []
        for some in np.array_split(vectors, 100):  # pieces that stay in the cache are faster
            rows = some.reshape(-1, 320)
            error = (rows - pca.inverse_transform(pca.transform(rows))).reshape(len(some), -1)
            errors.append(np.einsum("cv,cv->c", error, error))
        residual = np.concatenate(errors)
        residuals.append((residual - residual[mask].mean()) / residual[mask].std())
    return np.mean(residuals, axis=0, where=~seen) - np.mean(residuals, axis=0, where=seen)


def usdr_pca() -> Timed:
    vectors = work.vectors_of(work.spectrograms())
    return lambda: work.precision(_usdr_scores(vectors))


def refine() -> Timed:
    work.clip_files()
    return lambda: work.precision(_usdr_scores(work.vectors_of(_log_mels())))


def score_log() -> Timed:
    """It only reads the file."""
    import pandas as pd
    import sensor_files

    log = sensor_files.readings(work.LOG_ROWS, has_times=True)
    return lambda: len(pd.read_csv(log))


def turbofan_ae() -> Timed:
    import torch_networks

    return torch_networks.autoencoders(work.engine_rows(), *work.TURBOFAN)


def mimii_ae() -> Timed:
    import torch_networks

    return torch_networks.autoencoders(work.fan_rows(), *work.MIMII)


def _pyod(seed: int) -> Any:
    import torch
    from pyod.models.auto_encoder import AutoEncoder

    class Fused(AutoEncoder):
        def training_prepare(self) -> None:  # PyOD has no setting for it
            super().training_prepare()
            self.optimizer = torch.optim.Adam(
                self.model.parameters(), weight_decay=1e-5, fused=True
            )

    return Fused(
        epoch_num=1,
        batch_size=work.EOPT_BATCH,
        hidden_neuron_list=list(work.EOPT_HIDDEN),
        dropout_rate=0,
        random_state=seed,
        verbose=0,
    )


def ten_seeds() -> Timed:
    train, test, auroc = work.eopt()
    _pyod(0)
    return lambda: float(
        np.mean(
            [auroc(_pyod(seed).fit(train).decision_function(test)) for seed in range(work.SEEDS)]
        )
    )


def one_row() -> Timed:
    train, test, auroc = work.eopt()
    model = _pyod(0).fit(train[:5000])
    return lambda: functools.partial(
        auroc, np.ravel([model.decision_function(row[None]) for row in test])
    )


def table_scoring() -> Timed:
    from sklearn.neighbors import NearestNeighbors

    references, rows = work.references_and_rows()
    scale = references.std(0)
    index = NearestNeighbors(n_neighbors=20, algorithm="brute", metric="manhattan")
    index.fit(references / scale)
    return lambda: float((index.kneighbors(rows / scale)[0][:10_000, :5] ** 2).mean())


def fleet() -> Timed:
    import numpy_multiscale

    log = work.fleet_log()

    def run() -> float:
        units = (rows.filter(like="sensor").to_numpy() for _, rows in log.groupby("unit"))
        return float(np.mean([numpy_multiscale.limits(rows) for rows in units]))

    return run


def forecast_epoch() -> Timed:
    import torch_networks

    return torch_networks.forecasting(trains=True)


def forecast_scoring() -> Timed:
    import torch_networks

    return torch_networks.forecasting(trains=False)


def glow_step() -> Timed:
    import torch_networks

    return torch_networks.glow_steps()
