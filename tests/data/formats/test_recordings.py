"""Recordings as recorders and data sets really leave them."""

import shutil
import struct
import zipfile

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxad import DataWarning, InputError
from jaxad.data import read_audio, read_clips, read_samples
from jaxad.data.formats import limits
from jaxad.data.formats.audio import find_recordings
from jaxad.data.formats.units import group_into_units, label_of

TONE = 0.5 * np.sin(2 * np.pi * 440 * np.arange(24_000) / 16000)


def encode(path, codec, waveform=TONE, **options):
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, rate=16000, layout="mono")
        frame = av.AudioFrame.from_ndarray(waveform[None].astype(np.float32), "fltp", "mono")
        frame.sample_rate, frame.pts = 16000, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def cut(path, share=0.75):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp3", {}),
        ("a.OGG", {"format": "OGG"}),
        ("a.opus", {"format": "OGG", "subtype": "OPUS"}),
        ("a.aiff", {}),
        ("a.wav", {"format": "MP3"}),
    ],
)
def test_other_formats_among_wavs_keep_their_length_and_their_place(tmp_path, name, options):
    soundfile.write(tmp_path / name, np.column_stack([TONE, -TONE]), 16000, **options)
    soundfile.write(tmp_path / "b.wav", TONE, 16000)
    assert read_samples(tmp_path).ids.tolist() == [name, "b.wav"]
    np.testing.assert_allclose(read_audio(tmp_path / name).waveform, TONE, atol=0.1)


def test_a_phones_m4a(tmp_path):
    waveform = read_audio(encode(tmp_path / "memo.m4a", "aac")).waveform
    np.testing.assert_allclose(waveform[2000:22_000], TONE[2000:22_000], atol=0.1)


def test_an_mp3_is_refused_if_cut_and_read_whole_if_it_has_no_length(tmp_path):
    with pytest.raises(InputError, match=r"a\.mp3: truncated"):
        read_audio(cut(encode(tmp_path / "a.mp3", "mp3")))
    waveform = read_audio(encode(tmp_path / "b.mp3", "mp3", write_xing="0")).waveform
    assert len(TONE) <= len(waveform) < len(TONE) + 2304


def test_an_unfinished_ogg_and_a_chained_one(tmp_path, rng):
    for name in ("a.ogg", "b.ogg"):
        soundfile.write(tmp_path / name, rng.uniform(-0.5, 0.5, 80_000), 16000)
    chain = tmp_path / "chain.ogg"
    chain.write_bytes((tmp_path / "a.ogg").read_bytes() + (tmp_path / "b.ogg").read_bytes())
    assert len(read_audio(chain).waveform) == pytest.approx(160_000, abs=1024)
    with pytest.warns(DataWarning, match="unfinished"):
        assert 40_000 < len(read_audio(cut(tmp_path / "a.ogg")).waveform) < 70_000


@pytest.mark.parametrize("length", [0x7FFFEFFF, 0x7FFF0000, 0x7FFFFFDB, 0x80000000, 0xFFFFFFFC])
def test_a_placeholder_for_the_length(tmp_path, length):
    path = tmp_path / "a.wav"
    soundfile.write(path, TONE, 16000, "PCM_24")
    raw = path.read_bytes()
    path.write_bytes(raw[:40] + struct.pack("<I", length) + raw[44:])
    np.testing.assert_allclose(read_audio(path).waveform, TONE, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*unfinished")
@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    seed=st.integers(0, 999),
    count=st.integers(1200, 1300),
    channels=st.integers(1, 3),
    subtype=st.sampled_from(["PCM_16", "PCM_24", "FLOAT"]),
    form=st.sampled_from([("WAV", "LITTLE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")]),
    state=st.sampled_from(["empty", "stale", "chunk", "tag"]),
)
def test_a_wav_gives_all_its_sound_and_nothing_else(
    tmp_path_factory, seed, count, channels, subtype, form, state
):
    path = tmp_path_factory.mktemp("wav") / "a.wav"
    sound = np.random.default_rng(seed).uniform(-1, 1, (count, channels))
    soundfile.write(path, sound, 16000, subtype, form[1], form[0])
    raw, order = bytearray(path.read_bytes()), ">" if form[1] == "BIG" else "<"
    if state in ("empty", "stale"):
        place = 28 if form[0] == "RF64" else raw.index(b"data") + 4
        raw[4:8] = struct.pack(f"{order}I", 36)
        raw[place : place + 4] = struct.pack(f"{order}I", 0 if state == "empty" else 720)
    else:
        raw += (
            (b"ID3\3" if state == "tag" else b"JUNK") + struct.pack(f"{order}I", 900) + b"x" * 900
        )
    path.write_bytes(raw)
    np.testing.assert_allclose(read_audio(path).waveform[:count], sound[:, 0], atol=1e-4)
    assert len(read_audio(path).waveform) == count


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24"])
@pytest.mark.parametrize("count", [8192, 9000])  # the first fills FFmpeg's packets exactly
def test_a_recorder_that_stopped_in_the_middle_of_a_sample(tmp_path, subtype, count):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.column_stack([TONE[:count]] * 2), 16000, subtype)
    whole, raw = read_audio(path).waveform, path.read_bytes()
    path.write_bytes(raw[:40] + bytes(4) + raw[44:] + b"x")
    with pytest.warns(DataWarning, match="unfinished"):
        np.testing.assert_array_equal(read_audio(path).waveform, whole)


def test_interrupted_recordings_are_counted(tmp_path):
    for name in "abc":
        soundfile.write(tmp_path / f"{name}.wav", TONE, 16000)
    whole, raw = read_clips(tmp_path).frames, (tmp_path / "b.wav").read_bytes()
    (tmp_path / "b.wav").write_bytes(raw[:4] + bytes(4) + raw[8:40] + bytes(4) + raw[44:])
    with pytest.warns(DataWarning, match=r"1 of 3 recordings were left unfinished.*b\.wav"):
        np.testing.assert_array_equal(read_clips(tmp_path).frames, whole)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
def test_a_streamed_flac(tmp_path, subtype):
    path = tmp_path / "a.flac"
    soundfile.write(path, np.column_stack([TONE, -TONE]), 16000, subtype)
    whole, raw = soundfile.read(path, dtype="float32")[0], bytearray(path.read_bytes())
    raw[21] &= 0xF0  # STREAMINFO's count of samples has 36 bits, and its MD5 follows
    raw[22:42] = bytes(20)
    path.write_bytes(raw)
    np.testing.assert_array_equal(read_audio(path, channel=1).waveform, whole[:, 1])


@pytest.mark.parametrize("silence", ["zeros", "offset", "flicker"])
def test_a_silent_first_channel_gives_way(tmp_path, rng, silence):
    dead = {"zeros": 0, "offset": 0.01, "flicker": rng.integers(-2, 3, len(TONE)) / 2**15}[silence]
    soundfile.write(tmp_path / "a.wav", np.column_stack([dead + 0 * TONE, 0 * TONE, TONE]), 16000)
    with pytest.warns(DataWarning, match="channel 2 is read.*--config.sound.channel"):
        np.testing.assert_allclose(read_audio(tmp_path / "a.wav").waveform, TONE, atol=1e-4)
    assert not read_audio(tmp_path / "a.wav", channel=1).waveform.any()


def test_a_recording_that_is_quiet_throughout_keeps_its_channel(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.column_stack([TONE, 5 * TONE]) / 1e4, 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav").waveform, TONE / 1e4, atol=1e-9)


def test_dcases_names_since_2021(tmp_path):
    labels = {
        "fan/train/section_00_source_train_normal_0000_strength_1_ambient.wav": 0,
        "fan/target_test/section_00_target_test_anomaly_0001.wav": 1,
        "fan/test/section_01_source_test_anomaly_0002_vel_0.5_mode_normal.wav": 1,
        "fan/test/section_02_0003.wav": None,
        "gearbox/test/section_00_source_test_0004.wav": None,
    }
    for name in labels:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    files = find_recordings(tmp_path)
    assert {file.name: label_of(file) for file in files} == labels
    assert {unit.name: len(unit.files) for unit in group_into_units(files)} == {
        "fan/section_00": 2,
        "fan/section_01": 1,
        "fan/section_02": 1,
        "gearbox/section_00": 1,
    }


def test_each_clip_is_read_once_beside_an_archive(tmp_path, write_clips):
    data = write_clips(tmp_path / "data" / "fan", [None] * 3).parent
    later = write_clips(tmp_path / "later", [None], seed=1)  # with the same name and size
    shutil.make_archive(data / "tuesday", "zip", later)
    shutil.make_archive(data / "download", "zip", data / "fan")
    (data / "fan" / "00000000.wav").rename(data / "fan" / "renamed.wav")
    (data / "fan" / "00000001.wav").unlink()
    with pytest.warns(DataWarning, match=r"download\.zip: 2 of its 3 files are left out"):
        assert read_samples(data).ids.tolist() == [
            "download/00000001.wav",
            "fan/00000002.wav",
            "fan/renamed.wav",
            "tuesday/00000000.wav",
        ]
    (data / "download.zip").rename(data / "fan.zip")
    with pytest.warns(DataWarning, match=r"fan\.zip: left out"):
        assert len(read_samples(data)) == 3


def test_lossy_sound_in_an_archive_and_formats_that_are_not_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(encode(tmp_path / "b.mp3", "mp3"), "b.mp3")
    (tmp_path / "b.mp3").rename(tmp_path / "c.amr")
    (tmp_path / "d.tar.gz").touch()
    with pytest.warns(DataWarning, match=r"left out 2 file.*c\.amr, d\.tar\.gz"):
        assert read_samples(tmp_path).ids.tolist() == ["a/b.mp3"]


def test_the_limit_holds_for_an_mp3_that_does_not_say_its_length(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 10_000)
    with pytest.raises(InputError, match="over the limit of 10,000"):
        read_audio(encode(tmp_path / "a.mp3", "mp3", write_xing="0"))


def test_a_playlist_is_not_followed(tmp_path):
    encode(tmp_path / "b.mp3", "mp3")
    (tmp_path / "a.mp3").write_text("ffconcat version 1.0\nfile b.mp3\n")
    with pytest.raises(InputError, match=r"a\.mp3: .*not audio"):
        read_audio(tmp_path / "a.mp3")
