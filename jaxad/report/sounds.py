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

_SMOOTHING = (5, 1)  # frames and bands
_LEAST_DECIBELS = 6.0
_MP3_RATES = (8000, 16000, 22050, 32000, 44100, 48000)


def odd_clips_section(view: OddClips) -> Section:
    text = (
        "The strongest alarms. Red is louder than the clips that raised no alarm, and blue is "
        "quieter. The bars say which bands the detector blames: it may excuse a passing noise."
    )
    if view.normal is None:
        text = (
            "The strongest alarms. Every clip here alarms, so each is set against its own mean. "
            "Score a normal clip with them to compare. The bars say which bands are blamed."
        )
    pictures = [_compared(view, clip, blame) for clip, blame in view.alarms]
    return Section("When and in which bands", text, pictures=pictures)


def _compared(view: OddClips, clip: Clip, blame: np.ndarray) -> Picture:
    clips = {"the alarm": clip} | ({} if view.normal is None else {"a normal clip": view.normal})
    low, high = np.quantile(np.vstack([each.frames for each in clips.values()]), [0.02, 0.999])
    usual = clip.frames.mean(0) if view.usual is None else view.usual
    difference = scipy.ndimage.uniform_filter(clip.frames - usual, _SMOOTHING)
    most = max(_LEAST_DECIBELS, np.quantile(abs(difference), 0.995))
    with plots.canvas(1, len(clips) + 2, row_height=2.7) as canvas:
        *panels, changed, bars = canvas.axes[0]
        bars.get_gridspec().set_width_ratios([3] * (len(clips) + 1) + [1])
        for axes, (name, each) in zip(panels, clips.items(), strict=True):
            _spectrogram(axes, view, each.frames, name, "magma", (low, high))
        image = _spectrogram(changed, view, difference, "difference (dB)", "RdBu_r", (-most, most))
        canvas.figure.colorbar(image, cax=changed.inset_axes((1.02, 0, 0.03, 1)))
        bars.barh(range(len(blame)), 100 * blame, 1.0, color=plots.ANOMALOUS)
        bars.set(ylim=changed.get_ylim(), yticks=[], xlabel="%")
        bars.set_title("blame", loc="left")
        panels[0].set_ylabel("Hz")
        picture = canvas.picture(" Beside ".join(f"{each.title}." for each in clips.values()))
    heard = {name: each.waveform for name, each in clips.items() if each.waveform is not None}
    # One gain for both, since machines are recorded quietly and a difference in level is news.
    peak = max((abs(waveform).max() for waveform in heard.values()), default=0) or 1
    sounds = [(name, _mp3(0.9 * each / peak, view.sample_rate)) for name, each in heard.items()]
    return picture._replace(sounds=sounds)


def _spectrogram(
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


def _mp3(waveform: np.ndarray, sample_rate: int) -> str:
    """The one compressed format that every browser plays."""
    rate, file = next((r for r in _MP3_RATES if r >= sample_rate), _MP3_RATES[-1]), io.BytesIO()
    soundfile.write(file, soxr.resample(waveform, sample_rate, rate), rate, format="MP3")
    return base64.b64encode(file.getvalue()).decode()
