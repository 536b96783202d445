"""An npy or npz of `[samples]`, `[samples, channels]` or `[snapshots, samples]`."""

import numpy as np

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.files import File
from jaxad.data.formats.instruments.rates import is_a_clock, rate_among, rate_of_clock
from jaxad.data.formats.instruments.signal import MOST_CHANNELS, Signal
from jaxad.data.formats.tables.binary import numpy_arrays
from jaxad.data.formats.vibration.channels import Wanted
from jaxad.data.formats.vibration.femto import FEMTO_RATE


def read(file: File, wanted: Wanted) -> Signal:
    arrays = numpy_arrays(file.path)
    rate = arrays.pop("sample_rate", FEMTO_RATE if "milli_g" in arrays else None)
    if "milli_g" in arrays:  # FEMTO's own files are in g
        arrays["milli_g"] = arrays["milli_g"] / np.float32(1000)
    numeric = {name: np.squeeze(a) for name, a in arrays.items() if a.dtype.kind in "iuf"}
    signals = [a for a in numeric.values() if a.ndim and not _rises(a)]
    signals = [a for a in signals if a.size == max(map(np.size, signals))]
    signal = signals[0] if len(signals) == 1 else np.zeros(0)
    if signal.ndim not in (1, 2) or not signal.size:
        found = some_of(f"{key} {array.shape}".strip() for key, array in arrays.items())
        raise InputError(f"{file}: expected one [samples] or [snapshots, samples], found {found}")
    if signal.ndim == 2 and signal.shape[1] <= MOST_CHANNELS:
        channels, channel = signal.shape[1], wanted.channel
        if not 0 <= channel < channels:
            raise InputError(f"{file}: has {channels} channels, so no channel {channel}")
        signal = signal[:, channel]
    clocks = (
        rate_of_clock(a, name)
        for name, a in numeric.items()
        if a is not signal and a.shape == signal.shape[-1:] and is_a_clock(a)
    )
    implied = rate_among(arrays) or next(filter(None, clocks), None)
    return Signal(signal, None, None if rate is None else int(np.ravel(rate)[0]), implied)


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values.astype(float)) > 0).all())
