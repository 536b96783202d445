"""The other side of each benchmark: librosa, scikit-learn, PyOD and PyTorch, on every core."""

import functools
import os
import sys
from collections.abc import Callable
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


def _pca_residuals(vectors: np.ndarray, is_seen: np.ndarray, is_squared: bool) -> np.ndarray:
    """Each clip's summed error, under a PCA of the clips that are seen."""
    from sklearn.decomposition import PCA

    pca = PCA(work.COMPONENTS, svd_solver="covariance_eigh").fit(vectors[is_seen].reshape(-1, 320))
    sums = []
    for some in np.array_split(vectors, 100):  # pieces that stay in the cache are faster
        rows = some.reshape(-1, 320)
        error = (rows - pca.inverse_transform(pca.transform(rows))).reshape(len(some), -1)
        sums.append(np.einsum("cv,cv->c", error, error) if is_squared else np.abs(error).sum(1))
    return np.concatenate(sums)


def _ensemble_scores(residuals_of: Callable[[np.ndarray], np.ndarray]) -> dict[str, np.ndarray]:
    """The paper's three uses of an ensemble, whose members each see a mask of the clips."""
    seen = work.trained_on(work.CLIPS, work.MEMBERS, work.PER_SAMPLE)
    residuals = np.array([residuals_of(mask) for mask in seen])
    residuals -= residuals.mean(1, where=seen, keepdims=True)
    residuals /= residuals.std(1, where=seen, keepdims=True)
    return {
        "blind_ensemble": residuals.mean(0),
        "usdr": residuals.mean(0, where=~seen) - residuals.mean(0, where=seen),
        "clean": residuals[~seen[:, work.IS_FAULTY].any(1)].mean(0),
    }


def _usdr_scores(vectors: np.ndarray) -> np.ndarray:
    return _ensemble_scores(functools.partial(_pca_residuals, vectors, is_squared=True))["usdr"]


def usdr_pca() -> Timed:
    vectors = work.vectors_of(work.spectrograms())
    return lambda: work.precision(_usdr_scores(vectors))


def refine() -> Timed:
    work.clip_files()
    return lambda: work.precision(_usdr_scores(work.vectors_of(_log_mels())))


def _baseline_scores(rows: np.ndarray) -> dict[str, np.ndarray]:
    from sklearn.ensemble import IsolationForest
    from sklearn.svm import OneClassSVM

    rows = rows - rows.mean(0)
    return {
        "ocsvm": -OneClassSVM(nu=work.IS_FAULTY.mean()).fit(rows).decision_function(rows),
        "iforest": -IsolationForest(random_state=0).fit(rows).score_samples(rows),
    }


def usdr_mimii(epochs: int = work.MIMII_EPOCHS) -> Timed:
    """Both models in all four ways, and both baselines. It writes no models and no report."""
    import pandas as pd

    work.clip_files()

    def run() -> float:
        spectrograms = _log_mels()
        import torch_networks  # after the workers have forked

        vectors = work.vectors_of(spectrograms)
        models = {
            "pca": functools.partial(_pca_residuals, vectors, is_squared=False),
            "ae": functools.partial(torch_networks.clip_residuals, vectors, epochs=epochs),
        }
        scores = _baseline_scores(spectrograms.mean(1))
        for model, residuals_of in models.items():
            variants = {"blind_all": residuals_of(np.ones(work.CLIPS, bool))}
            variants |= _ensemble_scores(residuals_of)
            scores |= {f"{model}_{variant}": values for variant, values in variants.items()}
        table = pd.DataFrame(scores)
        smoothed = table.rolling(10, min_periods=1, center=True).mean()
        precisions = pd.concat({"plain": table, "smoothed": smoothed}, axis=1).apply(work.precision)
        print(precisions.unstack(0).round(2), file=sys.stderr)
        return float(precisions["plain"].mean())

    return run


usdr_mimii_short = functools.partial(usdr_mimii, epochs=1)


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
