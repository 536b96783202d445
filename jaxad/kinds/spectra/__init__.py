"""Sound and vibration, which both become `Clips` of log-mel spectra."""

from jaxad.kinds.spectra.shared import Spectra
from jaxad.kinds.spectra.sound import Sound
from jaxad.kinds.spectra.vibration import Vibration

__all__ = ["Sound", "Spectra", "Vibration"]
