import bz2
import gzip
import io
import lzma
import zipfile

import pyarrow
import pytest

from jaxad.core.errors import DataWarning, InputError
from jaxad.data.formats import limits
from jaxad.data.formats.tables import read_table

TEXT = "flow;°C\n" + "".join(f"{n},5;{2 * n}\n" for n in range(300))


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", data)
    return buffer.getvalue()


PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress, ".zip": zipped}
PACKERS[".zst"] = lambda data: pyarrow.compress(data, "zstd", asbytes=True)


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_compressed_table_is_the_plain_one(tmp_path, suffix):
    (tmp_path / f"log.csv{suffix}").write_bytes(PACKERS[suffix](TEXT.encode("utf-16")))
    for path in (tmp_path, tmp_path / f"log.csv{suffix}"):
        assert read_table(path).frame.loc[299].to_dict() == {"flow": 299.5, "°C": 598}


def test_one_beside_its_unpacked_copy_is_read_once(tmp_path):
    (tmp_path / "log.csv").write_text(TEXT, "utf-8")
    for name in ("log.csv.gz", "backup.tar.gz"):
        (tmp_path / name).write_bytes(gzip.compress(TEXT.encode()))
    with pytest.warns(DataWarning) as caught:
        assert len(read_table(tmp_path)) == 300
    assert "log.csv.gz" in str(caught[0].message) and "backup.tar.gz" in str(caught[1].message)


@pytest.mark.parametrize("suffix", PACKERS)
def test_one_that_is_cut_short_or_too_large_is_refused(tmp_path, monkeypatch, suffix):
    path, packed = tmp_path / f"log.csv{suffix}", PACKERS[suffix](TEXT.encode())
    path.write_bytes(packed[:-20])
    with pytest.raises(InputError, match=r"cut short|not a whole"):
        read_table(path)
    path.write_bytes(packed)
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        read_table(path)
