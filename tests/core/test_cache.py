import os
import shutil
import time
from pathlib import Path

import jax
import pytest

from jaxad import InputError
from jaxad.core.cache import cache_dir, mark_as_used, trim_cache


@pytest.fixture
def put(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXAD_CACHE", str(tmp_path))
    monkeypatch.setenv("JAXAD_CACHE_GB", "1e-4")  # 100 kB

    def put(name, size, days):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(bytes(size))
        for own in (path, path.parent):
            os.utime(own, (time.time() - 86_400 * days,) * 2)
        return path

    return put


def test_the_least_recently_used_go_first(put):
    programs = [put(f"compiled/jit_f-{n:064x}-cache", 1000, n / 100) for n in range(4)]
    sets = [put(f"datasets/mimii/{n:020x}/data", 9000, 2 + n) for n in range(3)]
    archives = [put(f"downloads/0123abcd/{n}.zip", 30_000, 2 + n) for n in range(3)]
    mark_as_used(sets[2].parent), mark_as_used(archives[2])
    trim_cache()
    assert [path.exists() for path in programs] == [True, True, False, False]
    assert [path.exists() for path in sets + archives] == [True, False, True] * 2


def test_what_a_job_may_need_and_what_is_not_ours_stay(put):
    kept = [put("downloads/0123abcd/a.zip", 10**6, 0.5), put("datasets/mine/raw/a.csv", 10**6, 9)]
    kept.append(put("downloads/thesis.zip", 10**6, 9))
    abandoned = [
        put(f"progress/{0:016x}/a", 10**6, 9),
        put(f"downloads/{0:08}/.b.zip.partial", 9, 9),
    ]
    trim_cache()
    assert all(path.exists() for path in kept) and not any(path.exists() for path in abandoned)


def test_programs_are_known_by_the_names_that_jax_gives_them(tmp_path, monkeypatch):
    jax.jit(lambda x: x * 19 + 23)(1.0)
    (tmp_path / "compiled").mkdir()
    shutil.copy(next((cache_dir() / "compiled").glob("*lambda*")), tmp_path / "compiled")
    monkeypatch.setenv("JAXAD_CACHE", str(tmp_path))
    monkeypatch.setenv("JAXAD_CACHE_GB", "0")
    trim_cache()
    assert not any((tmp_path / "compiled").iterdir())


@pytest.mark.parametrize("damage", ["emptied", "cut", "changed"])
def test_a_damaged_program_is_compiled_again(damage):
    def run():
        def function(x):
            return 3 * x + len(damage)

        function.__name__ = damage  # which names its entry
        return jax.jit(function)(2.0)

    run()
    (entry,) = Path(jax.config.jax_compilation_cache_dir).glob(f"jit_{damage}-*-cache")
    content = entry.read_bytes()
    half = len(content) // 2
    changed = content[:half] + bytes([content[half] ^ 255]) + content[half + 1 :]
    entry.write_bytes({"emptied": b"", "cut": content[:half], "changed": changed}[damage])
    with pytest.warns(UserWarning, match="Error reading persistent compilation cache"):
        assert run() == 6 + len(damage)


def test_a_limit_that_is_no_number(monkeypatch):
    monkeypatch.setenv("JAXAD_CACHE_GB", "lots")
    with pytest.raises(InputError, match="JAXAD_CACHE_GB"):
        trim_cache()
