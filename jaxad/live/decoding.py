"""From bytes that may stop in the middle of a line to whole lines."""

from collections.abc import Collection

from jaxad.core.errors import InputError
from jaxad.data.formats.tables.lines import code_page_of, wide_encoding


def whole_lines(
    data: bytes, encoding: str | None, is_final: bool, known_words: Collection[str]
) -> tuple[list[str], int, str | None]:
    """Decodes the lines that have ended, or if the data `is_final`, all of them.

    Returns:
        The lines, how many bytes they took, and the encoding if it is known not to be UTF-8.

    Examples:
        >>> whole_lines(b"\\xef\\xbb\\xbfa,b\\r\\n1,2\\r\\n3,", None, False, ["a", "b"])
        (['a,b', '1,2'], 13, None)
    """
    if encoding is None or encoding.lower().replace("-", "") in ("utf16", "utf32"):
        encoding = wide_encoding(data) or encoding
    newline = _newline_in(encoding or "utf-8")
    end = data.rfind(newline)
    while end > 0 and end % len(newline):  # parts of two other characters
        end = data.rfind(newline, 0, end + len(newline) - 1)
    used = len(data) if is_final else end + len(newline) if end >= 0 else 0
    if encoding:
        text = data[:used].decode(encoding, "replace")
    else:
        try:
            text = data[:used].decode()
        except UnicodeError:
            encoding = code_page_of(data[:used], known_words)
            text = data[:used].decode(encoding or "utf-8", "replace")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return text.removesuffix("\n").split("\n") if text else [], used, encoding


def _newline_in(encoding: str) -> bytes:
    try:
        return "\n\n".encode(encoding)[len("\n".encode(encoding)) :]  # without any mark
    except LookupError as error:
        raise InputError(f"--encoding: {error}") from error
