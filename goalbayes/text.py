"""Text files as editors, loggers and spreadsheets save them, and counts and lists in words."""

import codecs
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from goalbayes.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le", "UTF-32"),
    (codecs.BOM_UTF32_BE, "utf-32-be", "UTF-32"),
    (codecs.BOM_UTF16_LE, "utf-16-le", "UTF-16"),
    (codecs.BOM_UTF16_BE, "utf-16-be", "UTF-16"),
)
ZIP_SIGNATURE = b"PK\x03\x04"
_SIGNATURES = {
    ZIP_SIGNATURE: "a workbook or a zip archive. Save the table in it as CSV.",
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format, or with a password. "
    "Save the table in it as .xlsx without a password, or as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"\x89HDF": "an HDF5 file, not text.",
    b"%PDF": "a PDF file, not text.",
}
_MIXED = "Windows-1252 mixed with UTF-8"
_SAMPLE_BYTES = 4096  # enough to tell text from binary data, and UTF-16 from other text
_MOST_CONTROL_CHARACTERS = 0.02  # of text; random bytes hold four times as many
# In mostly Latin UTF-16, one byte of each pair is nearly always zero, and the other hardly ever.
_FEWEST_ZEROS_IN_HIGH_BYTES = 0.4
_MOST_ZEROS_IN_LOW_BYTES = 0.1
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as Python's `surrogateescape` keeps it
_BEYOND_ASCII = re.compile("[^\x00-\x7f\udc80-\udcff]")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")
_NUL_RUN = re.compile("\x00+")
_NUL_BESIDE_A_SEPARATOR = re.compile(r"(?<![^\s,;|\"])\x00|\x00(?![^\s,;|\"])")


class UndecodableError(InputError):
    """The bytes are not text in the encoding that was asked for, or in any that was tried."""


def counted(count: int, noun: str) -> str:
    """Such as "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], limit: int = 8, last: str = "") -> str:
    """The first `limit` items and a count of the rest, such as "a, b and 5 more".

    With a word as `last`, a whole list reads "a, b and c" or "a, b or c" rather than "a, b, c".
    """
    words = [str(item) for item in items]
    if len(words) > limit:
        return f"{', '.join(words[:limit])} {last or 'and'} {len(words) - limit:,} more"
    if last and len(words) > 1:
        return f"{', '.join(words[:-1])} {last} {words[-1]}"
    return ", ".join(words)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Turn the bytes of a file into text.

    Args:
        raw: The bytes.
        encoding: The codec to use unless a byte-order mark names another. Without it, UTF-16,
            UTF-8 and Windows-1252 are tried.

    Returns:
        The text, without padding and with `\\n` for every line end, and its encoding's name.

    Raises:
        UndecodableError: If the bytes do not fit the encoding.
        InputError: If they are not text at all.
    """
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"it is {kind}")
    text, name = _characters(raw, encoding)
    # DOS programs end files with Ctrl-Z, and files that were joined keep their byte-order marks.
    text = text.rstrip("\x00\x1a").lstrip("\ufeff").replace("\n\ufeff", "\n")
    if "\x00" in text:
        # Loggers pad cells and lines with NUL. One is kept inside a cell, where it marks a loss.
        text = _NUL_BESIDE_A_SEPARATOR.sub("", _NUL_RUN.sub("\x00", text))
    sample = text[:_SAMPLE_BYTES]
    if len(_CONTROL_CHARACTER.findall(sample)) > _MOST_CONTROL_CHARACTERS * len(sample):
        raise InputError("it holds binary data, not text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, name


def read_text(
    path: str | os.PathLike[str], *, limit_bytes: int, encoding: str | None = None
) -> tuple[str, str]:
    """The file's text and the name of its encoding: `read_bytes`, and then `decode`."""
    raw = read_bytes(path, limit_bytes=limit_bytes)
    try:
        return decode(raw, encoding)
    except InputError as error:
        raise type(error)(f"Cannot read {path}: {error}") from None


def read_bytes(path: str | os.PathLike[str], *, limit_bytes: int) -> bytes:
    """The content of a file or a pipe.

    Raises:
        InputError: If it cannot be opened, or holds more than `limit_bytes`.
    """
    try:
        with Path(path).open("rb") as file:
            # A pipe has no size, so the read is bounded too.
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            raw = b"" if too_large else file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"Cannot read {path}: there is no such file.") from None
    except IsADirectoryError:
        raise InputError(f"Cannot read {path}: it is a folder, not a file.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError(f"Cannot read {path}: {reason[:1].lower()}{reason[1:]}.") from None
    if too_large or len(raw) > limit_bytes:
        raise InputError(
            f"Cannot read {path}: it is larger than the limit of {limit_bytes / 1e6:g} MB."
        )
    return raw


def _characters(raw: bytes, encoding: str | None) -> tuple[str, str]:
    if raw.startswith(codecs.BOM_UTF8):
        return _marked_as_utf8(raw.removeprefix(codecs.BOM_UTF8), encoding)
    for mark, codec, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return _strictly(raw[len(mark) :], codec, name), name
    if encoding is not None:
        return _strictly(raw, encoding, encoding), encoding
    if utf16 := _unmarked_utf16(raw):
        return _strictly(raw, utf16, "UTF-16"), "UTF-16"
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8"), "UTF-8"
    if _is_mostly_utf8(raw):
        return _with_stray_bytes(raw), _MIXED
    with suppress(UnicodeDecodeError):
        return raw.decode("cp1252"), "Windows-1252"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    guess = from_bytes(raw).best()
    if guess is None:
        raise UndecodableError("it is not text in any known encoding. Save it as UTF-8.")
    return str(guess), guess.encoding


def _marked_as_utf8(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """Some programs write the mark, and then some or all of their text in the local code page."""
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8"), "UTF-8"
    if encoding is not None and not _is_mostly_utf8(raw):
        return _strictly(raw, encoding, encoding), encoding
    return _with_stray_bytes(raw), _MIXED


def _unmarked_utf16(raw: bytes) -> str | None:
    """The codec, if the zeros among the bytes show that they are UTF-16."""
    sample = raw[:_SAMPLE_BYTES].rstrip(b"\x00")
    pairs = len(sample) / 2
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= _FEWEST_ZEROS_IN_HIGH_BYTES * pairs:
        return None
    if min(even, odd) > _MOST_ZEROS_IN_LOW_BYTES * pairs:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _is_mostly_utf8(raw: bytes) -> bool:
    """As when a line from another program has been pasted into a UTF-8 file."""
    text = raw.decode("utf-8", "surrogateescape")
    return len(_BEYOND_ASCII.findall(text)) > len(_STRAY_BYTE.findall(text))


def _with_stray_bytes(raw: bytes) -> str:
    """As UTF-8, with each byte that does not fit taken as Windows-1252."""

    def mended(stray: re.Match[str]) -> str:
        return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")

    return _STRAY_BYTE.sub(mended, raw.decode("utf-8", "surrogateescape"))


def _strictly(raw: bytes, codec: str, name: str) -> str:
    try:
        return raw.decode(codec)
    except UnicodeDecodeError as error:
        raise UndecodableError(f"byte {error.start + 1} is not valid {name}.") from None
    except (LookupError, ValueError):
        raise UndecodableError(f"{name!r} is not a known text encoding.") from None
