"""Fetching a data set's archive once, and checking what arrives."""

import hashlib
import zipfile
import zlib
from pathlib import Path

import requests

from jaxad.core import progress
from jaxad.core.cache import cache_dir, mark_as_used, trim_cache
from jaxad.core.errors import InputError

_TIMEOUT = 60  # seconds without a byte, after which the server is taken to be gone
_CHUNK_BYTES = 2**16  # small enough for the progress bar to move on a slow line


def download(url: str, md5: str | None = None, is_original: bool = True) -> Path:
    """Fetches a zip archive into the cache once. An interrupted download goes on where it was.

    Args:
        url: of the archive.
        md5: the checksum that its authors published.
        is_original: it comes from them, and not from a mirror, which may have packed it again.
    """
    address, name = url.rsplit("/", 1)
    target = cache_dir() / "downloads" / hashlib.sha256(address.encode()).hexdigest()[:8] / name
    if target.exists():
        mark_as_used(target)
        return target
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{name}.partial")
    try:
        _fetch(url, partial)
    except requests.RequestException as error:
        raise InputError(f"{url}: the download failed ({error}). Run again to go on") from error
    if fault := _find_fault(partial, url, md5, is_original):
        partial.unlink()
        raise InputError(f"{url}: what arrived {fault}. It has been deleted; run again")
    partial.replace(target)
    trim_cache()
    return target


def _fetch(url: str, partial: Path) -> None:
    received = partial.stat().st_size if partial.exists() else 0
    headers = {"Range": f"bytes={received}-"} if received else {}
    with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT) as response:
        if response.status_code == requests.codes.range_not_satisfiable:
            return  # everything was there already
        response.raise_for_status()
        resumed = response.status_code == requests.codes.partial_content
        size = int(response.headers.get("Content-Length", 0))
        with partial.open("ab" if resumed else "wb") as out, progress.bar(url, size) as meter:
            for chunk in response.iter_content(_CHUNK_BYTES):
                meter.update(out.write(chunk))


def _find_fault(archive: Path, url: str, md5: str | None, is_original: bool) -> str | None:
    """Says what is wrong with the archive, if anything is."""
    if not zipfile.is_zipfile(archive):
        return "is not a zip archive"
    if md5:
        with archive.open("rb") as stream:
            digest = hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False))
        if digest.hexdigest() == md5:
            return None
        fault = f"has the MD5 checksum {digest.hexdigest()}, and the published one is {md5}"
        if is_original:
            return fault
        progress.say(f"{url}: {fault}, so only its own files' checksums can be checked.")
    try:
        with zipfile.ZipFile(archive) as opened:
            damaged = opened.testzip()
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        return f"is damaged, so its checksums cannot be checked ({error})"
    return f"is damaged: {damaged} does not match its checksum" if damaged else None
