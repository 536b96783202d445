"""Recordings that alarm, beside a normal one: to look at, and to listen to."""

import base64
import io

import numpy as np
import scipy.ndimage
import soundfile
import soxr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from jaxad.kinds.views import Clip, OddClips
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_SMOOTHING = (5, 1)  # frames and bands: over time alone, so that a narrow tone stays sharp
_LEAST_DECIBELS = 6.0  # at the end of the colour scale, so that small differences stay pale
_LEVEL_QUANTILES = (0.02, 0.999)  # a silent frame or a click must not set the scale
_DIFFERENCE_QUANTILE = 0.995  # likewise
_PEAK = 0.9  # of full scale, which leaves room for the encoder's overshoot
_MP3_RATES = (8000, 16000, 22050, 32000, 44100, 48000)  # the format takes only fixed rates


def odd_clips_section(view: OddClips) -> Section:
    """Shows each of the strongest alarms beside a normal clip."""
    text = (
        "The strongest alarms. Red is louder than the clips that raised no alarm, and blue is "
        "quieter. The bars say which bands the detector blames: it may excuse a passing noise."
    )
    if view.normal is None:
        text = (
            "The strongest alarms. Every clip here alarms, so each is set against its own mean. "
            "Score a normal clip with them to compare. The bars say which bands are blamed."
        )
    pictures = [_compare(view, clip, blame) for clip, blame in view.alarms]
    return Section("When and in which bands", text, pictures=pictures)


def _compare(view: OddClips, alarm: Clip, blame: np.ndarray) -> Picture:
    """Draws the spectrograms, their difference and the `[bands]` blame, and adds the sounds."""
    clips = {"the alarm": alarm}
    if view.normal is not None:
        clips["a normal clip"] = view.normal
    low, high = np.quantile(np.vstack([clip.frames for clip in clips.values()]), _LEVEL_QUANTILES)
    usual = alarm.frames.mean(0) if view.usual is None else view.usual
    difference = scipy.ndimage.uniform_filter(alarm.frames - usual, _SMOOTHING)
    most = max(_LEAST_DECIBELS, np.quantile(abs(difference), _DIFFERENCE_QUANTILE))
    with plots.canvas(1, len(clips) + 2, row_height=2.7) as canvas:
        *panels, changed, bars = canvas.axes[0]
        bars.get_gridspec().set_width_ratios([3] * (len(clips) + 1) + [1])
        for axes, (name, clip) in zip(panels, clips.items(), strict=True):
            _draw_spectrogram(axes, view, clip.frames, name, "magma", (low, high))
        image = _draw_spectrogram(
            changed, view, difference, "difference (dB)", "RdBu_r", (-most, most)
        )
        canvas.figure.colorbar(image, cax=changed.inset_axes((1.02, 0, 0.03, 1)))
        bars.barh(range(len(blame)), 100 * blame, 1.0, color=plots.ANOMALOUS)
        bars.set(ylim=changed.get_ylim(), yticks=[], xlabel="%")
        bars.set_title("blame", loc="left")
        panels[0].set_ylabel("Hz")
        picture = canvas.picture(" Beside ".join(f"{clip.title}." for clip in clips.values()))
    return picture._replace(sounds=_encode_sounds(clips, view.sample_rate))


def _encode_sounds(clips: dict[str, Clip], sample_rate: int) -> list[tuple[str, str]]:
    waveforms = {name: clip.waveform for name, clip in clips.items() if clip.waveform is not None}
    # One gain for both, since machines are recorded quietly and a difference in level is news.
    peak = max((abs(waveform).max() for waveform in waveforms.values()), default=0) or 1
    return [
        (name, _encode_mp3(_PEAK * waveform / peak, sample_rate))
        for name, waveform in waveforms.items()
    ]


def _draw_spectrogram(
    axes: Axes,
    view: OddClips,
    frames: np.ndarray,
    title: str,
    colours: str,
    scale: tuple[float, float],
) -> AxesImage:
    extent = (0, len(frames) * view.hop, -0.5, len(view.hz) - 0.5)
    image = axes.imshow(frames.T, colours, aspect="auto", origin="lower", extent=extent)
    image.set_clim(*scale)
    ticks = np.unique(np.linspace(0, len(view.hz) - 1, 6).round().astype(int))
    axes.set_yticks(ticks, [f"{hz:.0f}" for hz in view.hz[ticks]])
    axes.set_xlabel("seconds")
    axes.set_title(title, loc="left")
    return image


def _encode_mp3(waveform: np.ndarray, sample_rate: int) -> str:
    """Returns MP3 in base64. It is the one compressed format that every browser plays."""
    rate = next((rate for rate in _MP3_RATES if rate >= sample_rate), _MP3_RATES[-1])
    file = io.BytesIO()
    soundfile.write(file, soxr.resample(waveform, sample_rate, rate), rate, format="MP3")
    return base64.b64encode(file.getvalue()).decode()
