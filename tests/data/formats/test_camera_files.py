"""What cameras keep beside their pixels: temperatures, and which way is up. All are simulated."""

import dataclasses
import io
import struct
import sys

import av
import numpy as np
import png
import pytest
import tifffile
from PIL import ExifTags, Image

import jaxad
from jaxad import InputError
from jaxad.core.settings import settings_from_dict
from jaxad.data import Camera, read_samples

ROWS, COLUMNS = np.mgrid[:24, :32]
SCENE = (60 + 5 * ROWS + 2 * COLUMNS).astype(np.uint8)
R1, R2, B, F, OFFSET = 21106.77, 0.012545, 1501.0, 1.0, -7340
REFLECTED = 293.15
# From the EXIF standard: what a viewer does to the stored pixels.
SHOWN = {
    1: lambda stored: stored,
    2: np.fliplr,
    3: lambda stored: np.rot90(stored, 2),
    4: np.flipud,
    5: np.transpose,
    6: lambda stored: np.rot90(stored, -1),
    7: lambda stored: np.rot90(stored, 2).T,
    8: np.rot90,
}


def frames_in(path, camera=None):
    samples = read_samples(path, camera)
    return samples.data.frames[np.arange(len(samples))]


def exif_of(orientation=1, make=""):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    exif[ExifTags.Base.Make] = make
    return exif


def save_jpeg(path, segments=(), **tags):
    """`segments` are pairs of an APP marker's number and its content."""
    stream = io.BytesIO()
    Image.fromarray(SCENE).save(stream, "JPEG", exif=exif_of(**tags))
    extra = b"".join(
        struct.pack(">BBH", 0xFF, 0xE0 + number, len(content) + 2) + content
        for number, content in segments
    )
    path.write_bytes(stream.getvalue()[:2] + extra + stream.getvalue()[2:])
    return path


def planck(kelvin):
    return R1 / (R2 * (np.exp(B / kelvin) - F)) - OFFSET


def save_flir(path, celsius, emissivity=1.0, **tags):
    """With no air between the camera and the scene, and the same picture whatever the scene."""
    counts = emissivity * planck(celsius + 273.15) + (1 - emissivity) * planck(REFLECTED)
    raw = struct.pack("<3H26x", 2, *celsius.shape[::-1]) + counts.round().astype("<u2").tobytes()
    info = bytearray(900)
    struct.pack_into("<6f", info, 32, emissivity, 0, REFLECTED, 293.15, 293.15, 1)
    struct.pack_into("<3f", info, 88, R1, B, F)
    struct.pack_into("<if", info, 776, OFFSET, R2)
    header = struct.pack(">4s16x3I32x", b"FFF", 100, 64, 4)  # a camera leaves spare entries
    index = struct.pack(">2H4I12x", 32, 1, 100, 1, 192, len(info))
    index += struct.pack(">2H4I12x", 1, 2, 100, 1, 192 + len(info), len(raw)) + bytes(64)
    return save_jpeg(path, [(1, b"FLIR\0\1\0\0" + header + index + info + raw)], **tags)


@pytest.mark.parametrize("emissivity", [1.0, 0.8])
def test_a_flir_jpeg_gives_the_temperatures_of_plancks_law(tmp_path, emissivity):
    celsius = 20 + 4.0 * ROWS[:12, :16] + COLUMNS[:12, :16]  # the sensor is smaller than the JPEG
    path = save_flir(tmp_path / "a.jpg", celsius, emissivity)
    np.testing.assert_allclose(frames_in(path)[0], celsius, atol=0.01)
    save_flir(path, celsius, emissivity, orientation=6)
    np.testing.assert_allclose(frames_in(path)[0], SHOWN[6](celsius), atol=0.01)


def test_a_real_flir_jpeg_is_not_clipped_at_the_end_of_its_palette(real_data):
    path = real_data / "thermal-stills" / "IR_2412.jpg"
    (celsius,) = frames_in(path, Camera(pixels=480 * 640))
    # Its palette ends at 30.2. Before the air is allowed for, the scene reaches about 34.8.
    assert celsius.max() == pytest.approx(34.8, abs=0.5)
    assert len(np.unique(celsius[celsius > 30.2])) > 256


def test_a_hot_spot_that_the_picture_hides_alarms(tmp_path, rng):
    for folder, count in (("train", 20), ("test", 1)):
        (tmp_path / folder).mkdir()
        for number in range(count):
            celsius = 25 + 0.1 * rng.normal(size=SCENE.shape)
            celsius[4:8, 4:8] += 10 * (folder == "test")
            save_flir(tmp_path / folder / f"{number}.jpg", celsius)
    model = jaxad.fit(tmp_path / "train", method=jaxad.detectors.pca())
    assert model.predict(tmp_path / "test")["decision"].tolist() == ["anomaly"]
    with pytest.raises(InputError, match=r"plain\.jpg: is not a radiometric JPEG, but the model"):
        stored = settings_from_dict(Camera, dataclasses.asdict(model.preprocessing))
        read_samples(save_jpeg(tmp_path / "plain.jpg"), stored)


@pytest.mark.parametrize("depth", [8, None])
def test_a_model_of_false_colours_is_not_given_degrees(tmp_path, depth):
    stored = {"size": [24, 32], "shape": [24, 32], "has_times": False, "depth": depth}
    with pytest.raises(InputError, match="radiometric JPEG, but the model was fitted on plain"):
        read_samples(save_flir(tmp_path / "a.jpg", SCENE / 4), settings_from_dict(Camera, stored))


@pytest.mark.parametrize("thermal", [1, 4])
def test_temperatures_and_pictures_are_refused_together(tmp_path, thermal):
    for number in range(thermal):
        save_flir(tmp_path / f"IR_{number}.jpg", SCENE / 4)
    for number in range(5 - thermal):
        save_jpeg(tmp_path / f"DC_{number}.jpg")
    with pytest.raises(InputError, match=r"_0\.jpg: is (not )?a radiometric JPEG, but the others"):
        read_samples(tmp_path)


@pytest.mark.parametrize(
    ("segment", "make", "cause"),
    [
        ((3, bytes(999)), "DJI", "from DJI"),
        ((2, b"\0\1\0\0IJPEG\0"), "", "from InfiRay"),
        ((1, b"PARROT\0II*\0"), "", "from Parrot"),
        ((1, b"FLIR\0\1\0\1FFF\0"), "", "no temperatures can be read"),
    ],
)
def test_temperatures_that_cannot_be_read_are_refused(tmp_path, segment, make, cause):
    assert len(frames_in(save_jpeg(tmp_path / "a.jpg", make=make))) == 1
    with pytest.raises(InputError, match=rf"a\.jpg: .*{cause}"):
        read_samples(save_jpeg(tmp_path / "a.jpg", [segment], make=make))


def test_only_a_flir_jpeg_needs_its_reader(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "flyr", None)
    assert len(frames_in(save_jpeg(tmp_path / "a.jpg"))) == 1
    with pytest.raises(InputError, match="pip install flyr"):
        read_samples(save_flir(tmp_path / "a.jpg", SCENE / 4))


@pytest.mark.parametrize("name", ["line.seq", "line.CSQ"])
def test_a_thermal_sequence_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(b"FFF\0" + bytes(600))
    for path in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=rf"{name[-4:].lower()} format cannot be read"):
            read_samples(path)
    save_jpeg(tmp_path / "preview.jpg")
    with pytest.raises(InputError, match=name):
        read_samples(tmp_path)


@pytest.mark.parametrize("orientation", SHOWN)
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
def test_a_picture_is_turned_as_it_is_shown(tmp_path, suffix, orientation):
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(SCENE).save(path, exif=exif_of(orientation), quality=100, lossless=True)
    np.testing.assert_allclose(frames_in(path)[0], SHOWN[orientation](SCENE), atol=1)


@pytest.mark.parametrize("orientation", [3, 6])
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("dtype", ["u2", "u4", "f4", "f8"])
def test_a_deep_tiff_is_turned_once(tmp_path, dtype, compression, orientation):
    deep = SCENE.astype(dtype) * 250
    tag = (ExifTags.Base.Orientation, "H", 1, orientation)
    tifffile.imwrite(tmp_path / "a.tif", deep, compression=compression, extratags=[tag])
    np.testing.assert_array_equal(frames_in(tmp_path)[0], SHOWN[orientation](deep))


def test_a_deep_colour_png_is_turned_and_keeps_its_depth(tmp_path):
    deep = SCENE.astype(np.uint16) * 250
    stream = io.BytesIO()
    png.from_array(np.repeat(deep, 3, 1), "RGB;16").write(stream)
    first, *chunks = png.Reader(bytes=stream.getvalue()).chunks()
    with (tmp_path / "a.png").open("wb") as file:
        png.write_chunks(file, [first, (b"eXIf", exif_of(8).tobytes()[6:]), *chunks])
    np.testing.assert_array_equal(frames_in(tmp_path)[0], SHOWN[8](deep))


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize("quarters", range(4))
def test_a_video_is_turned_as_it_is_shown(tmp_path, quarters, is_mirrored):
    with av.open(str(tmp_path / "a.mov"), "w") as container:
        stream = container.add_stream("png", rate=25, width=32, height=24, pix_fmt="gray")
        stream.set_display_rotation(90 * quarters, hflip=is_mirrored)
        for _ in range(3):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(SCENE, "gray")))
        container.mux(stream.encode(None))
    shown = np.rot90(SCENE, quarters)[:, :: -1 if is_mirrored else 1]
    np.testing.assert_array_equal(frames_in(tmp_path), [shown] * 3)


def test_a_model_that_learnt_frames_unturned_still_gets_them_so(tmp_path):
    Image.fromarray(SCENE).save(tmp_path / "a.png", exif=exif_of(3))
    stored = {"size": [24, 32], "shape": [24, 32], "has_times": False, "depth": 8}
    np.testing.assert_array_equal(frames_in(tmp_path, settings_from_dict(Camera, stored))[0], SCENE)
    fitted = settings_from_dict(Camera, dataclasses.asdict(read_samples(tmp_path).preprocessing))
    np.testing.assert_array_equal(frames_in(tmp_path, fitted)[0], SHOWN[3](SCENE))
