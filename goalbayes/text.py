"""Text files as editors, loggers and spreadsheets save them."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from goalbayes.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le", "UTF-32"),
    (codecs.BOM_UTF32_BE, "utf-32-be", "UTF-32"),
    (codecs.BOM_UTF8, "utf-8", "UTF-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le", "UTF-16"),
    (codecs.BOM_UTF16_BE, "utf-16-be", "UTF-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the table in it as CSV.",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the table in it as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
    b"\x89HDF": "an HDF5 file, not text.",
    b"%PDF": "a PDF file, not text.",
}
_SAMPLE_BYTES = 4096
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_BEYOND_ASCII = re.compile("[^\x00-\x7f\udc80-\udcff]")
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")


class UndecodableError(InputError):
    """The bytes are not text in the encoding that was asked for, or in any that was tried."""


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text, with `\\n` for every line end, and the name of its encoding.

    A byte-order mark decides; then `encoding`; then UTF-16, UTF-8 and Windows-1252 are tried.
    """
    for signature, kind in _SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"it is {kind}")
    text, name = _characters(raw, encoding)
    # Loggers pad their files with NUL, and DOS programs end them with Ctrl-Z.
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    sample = text[:_SAMPLE_BYTES]
    if len(_CONTROL_CHARACTER.findall(sample)) > len(sample) // 50:
        raise InputError("it holds binary data, not text.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, name


def read_text(
    path: str | os.PathLike[str], *, limit_bytes: int, encoding: str | None = None
) -> tuple[str, str]:
    """The file's text and the name of its encoding, as from `decode`."""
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
    try:
        return decode(raw, encoding)
    except InputError as error:
        raise type(error)(f"Cannot read {path}: {error}") from None


def _characters(raw: bytes, encoding: str | None) -> tuple[str, str]:
    for mark, codec, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return _strictly(raw[len(mark) :], codec, name), name
    if encoding is not None:
        return _strictly(raw, encoding, encoding), encoding
    if utf16 := _unmarked_utf16(raw):
        return _strictly(raw, utf16, "UTF-16"), "UTF-16"
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8"), "UTF-8"
    if mixed := _mostly_utf8(raw):
        return mixed, "Windows-1252 mixed with UTF-8"
    with suppress(UnicodeDecodeError):
        return raw.decode("cp1252"), "Windows-1252"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    guess = from_bytes(raw).best()
    if guess is None:
        raise UndecodableError("it is not text in any known encoding. Save it as UTF-8.")
    return str(guess), guess.encoding


def _unmarked_utf16(raw: bytes) -> str | None:
    """In mostly Latin text, every second byte of UTF-16 is zero."""
    sample = raw[:_SAMPLE_BYTES].rstrip(b"\x00")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) // 5 or min(even, odd) > len(sample) // 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _mostly_utf8(raw: bytes) -> str | None:
    """As when a line from another program has been pasted into a UTF-8 file."""
    text = raw.decode("utf-8", "surrogateescape")
    sound = len(_BEYOND_ASCII.findall(text))
    mended, stray = _STRAY_BYTE.subn(
        lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )
    return mended if sound > stray else None


def _strictly(raw: bytes, codec: str, name: str) -> str:
    try:
        return raw.decode(codec)
    except UnicodeDecodeError as error:
        raise UndecodableError(f"byte {error.start + 1} is not valid {name}.") from None
    except (LookupError, ValueError):
        raise UndecodableError(f"{name!r} is not a known text encoding.") from None
