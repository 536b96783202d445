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
    """Reads the largest array that is no clock, with any rate that the others state or imply."""
    arrays = numpy_arrays(file.path)
    stated_rate = arrays.pop("sample_rate", FEMTO_RATE if "milli_g" in arrays else None)
    if "milli_g" in arrays:  # FEMTO's own files are in g
        arrays["milli_g"] = arrays["milli_g"] / np.float32(1000)
    numeric = {
        name: np.squeeze(array) for name, array in arrays.items() if array.dtype.kind in "iuf"
    }
    candidates = [array for array in numeric.values() if array.ndim and not _rises(array)]
    most_values = max((array.size for array in candidates), default=0)
    largest = [array for array in candidates if array.size == most_values]
    if len(largest) != 1 or largest[0].ndim > 2 or not most_values:
        shapes = some_of(f"{name} {array.shape}".strip() for name, array in arrays.items())
        raise InputError(f"{file}: expected one [samples] or [snapshots, samples], found {shapes}")
    signal = largest[0]
    if signal.ndim == 2 and signal.shape[1] <= MOST_CHANNELS:
        channels = signal.shape[1]
        if not 0 <= wanted.channel < channels:
            raise InputError(f"{file}: has {channels} channels, so no channel {wanted.channel}")
        signal = signal[:, wanted.channel]
    clock_rates = (
        rate_of_clock(array, name)
        for name, array in numeric.items()
        if array is not signal and array.shape == signal.shape[-1:] and is_a_clock(array)
    )
    return Signal(
        signal,
        rate=None if stated_rate is None else int(np.ravel(stated_rate)[0]),
        implied_rate=rate_among(arrays) or next(filter(None, clock_rates), None),
    )


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values.astype(float)) > 0).all())
