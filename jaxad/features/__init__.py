"""From raw signals to the vectors that detectors see."""

from jaxad.features.clip_summary import summarize_clips
from jaxad.features.clips import Clips, stack_frames
from jaxad.features.condition import defect_frequencies
from jaxad.features.mel import MelSettings, log_mel, log_mel_many, mel_filters
from jaxad.features.scaling import Scaler
from jaxad.features.video import Stretch, Video

__all__ = [
    "Clips",
    "MelSettings",
    "Scaler",
    "Stretch",
    "Video",
    "defect_frequencies",
    "log_mel",
    "log_mel_many",
    "mel_filters",
    "stack_frames",
    "summarize_clips",
]
