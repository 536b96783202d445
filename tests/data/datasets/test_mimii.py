import hashlib
import http.server
import os
import shutil
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from jaxad import InputError
from jaxad.data import mimii, read_clips
from jaxad.data.formats.audio import find_recordings
from jaxad.data.formats.units import group_into_units
from jaxad.features import MelSettings


@pytest.fixture
def folder(tmp_path, write_clips):
    unit = tmp_path / "unpacked" / "0_dB_fan" / "fan" / "id_00"
    write_clips(unit / "normal", [None] * 11)
    write_clips(unit / "abnormal", ["leak"] * 2)
    return unit.parent.parent


@pytest.fixture
def archive(tmp_path, folder):
    return shutil.make_archive(tmp_path / "packed" / "0_dB_fan", "zip", folder)


def load(files, **options):
    (unit,) = group_into_units(files)
    return mimii.load_unit(unit, **options)


def test_folder_and_archive_give_the_plain_readers_features(folder, archive):
    for source in (folder, archive):
        unit = load(find_recordings(source))
        assert (unit.name, unit.labels.tolist()) == ("fan/0dB/id_00", [1] * 2 + [0] * 11)
        np.testing.assert_array_equal(unit.data.frames, read_clips(folder).frames)
    assert "tensorflow" not in sys.modules


def test_the_cache_follows_the_files_and_the_settings(folder, monkeypatch, write_clips):
    before = load(find_recordings(folder)).data.frames
    with monkeypatch.context() as patch:
        patch.setattr(mimii, "read_spectrograms", None)
        np.testing.assert_array_equal(load(find_recordings(folder / "fan")).data.frames, before)
    assert load(find_recordings(folder), settings=MelSettings(bands=32)).data.frames.shape[1] == 32

    replaced = folder / "fan" / "id_00" / "normal" / "00000000.wav"
    old = replaced.stat()
    write_clips(replaced.parent, ["bearing"], seed=5)
    os.utime(replaced, ns=(old.st_atime_ns, old.st_mtime_ns))
    assert (load(find_recordings(folder)).data.frames != before).any()


def test_a_damaged_recording_is_named_and_not_cached(folder):
    damaged = folder / "fan" / "id_00" / "normal" / "00000009.wav"
    damaged.write_bytes(damaged.read_bytes()[:9000])
    for _ in range(2):
        with pytest.raises(InputError, match=r"00000009\.wav: truncated"):
            load(find_recordings(folder))


@pytest.fixture
def server(archive, monkeypatch):
    """Serves the archive on loopback, and drops the first connection half way."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path != "/0_dB_fan.zip":
                return self.send_error(404)
            content = Path(archive).read_bytes()
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])
            requests.append(start)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", len(content) - start)
            self.end_headers()
            return self.wfile.write(content[start:] if start else content[: len(content) * 2 // 3])

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}", requests
        httpd.shutdown()


def test_a_download_resumes_and_happens_once(server, folder):
    url, requests = server
    with pytest.raises(InputError, match="Run again"):
        mimii.download_archives(["0_dB_fan"], url)
    for _ in range(2):
        unit = load(mimii.download_archives(["0_dB_fan"], url))
    assert len(requests) == 2 and requests[1] > 0
    assert unit.name == "fan/0dB/id_00"
    np.testing.assert_array_equal(unit.data.frames, read_clips(folder).frames)
    with pytest.raises(InputError, match="404"):
        mimii.download_archives(["6_dB_fan"], url)


@pytest.mark.parametrize("is_original", [True, False])
def test_a_download_with_a_wrong_byte_is_refused_and_not_kept(
    server, archive, monkeypatch, tmp_path, is_original
):
    url, whole = server[0], Path(archive).read_bytes()
    monkeypatch.setenv("JAXAD_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(mimii._ARCHIVES, "0_dB_fan", hashlib.md5(whole).hexdigest())
    if is_original:
        monkeypatch.setattr(mimii, "ZENODO", url)

    def download(content):
        Path(archive).write_bytes(content)
        with pytest.raises(InputError, match="Run again"):
            mimii.download_archives(["0_dB_fan"], url)
        return mimii.download_archives(["0_dB_fan"], url)

    with pytest.raises(InputError, match="published one" if is_original else "is damaged"):
        download(whole[:5000] + bytes([whole[5000] ^ 1]) + whole[5001:])
    assert not list((tmp_path / "cache").rglob("*.zip*"))
    assert len(download(whole)) == 13
