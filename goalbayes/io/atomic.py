"""Writing that either happens whole or not at all."""

import errno
import os
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from operator import methodcaller
from pathlib import Path
from typing import BinaryIO

from goalbayes.errors import GoalbayesError, InputError

OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BAD_PLACE = (
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.EEXIST,
    errno.ELOOP,
    errno.ENAMETOOLONG,
)


def write_atomically(path: str | os.PathLike[str], write: Callable[[BinaryIO], object]) -> None:
    """Give `write` a new file, which takes the place of `path` once it is whole and on disk.

    Args:
        path: The file to make or replace. Its folder must exist.
        write: Takes the new file, open for writing bytes.

    Raises:
        InputError: If the place cannot be written to. `path` is then as it was.
        GoalbayesError: If the disk is full or fails. Likewise.
    """
    path = Path(path)
    draft = path.parent / f".{secrets.token_hex(8)}.part"
    try:
        with draft.open("xb") as file:
            write(file)
        flush(draft)
        os.replace(draft, path)
        flush_folder(path.parent)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_new_files(folder: Path, texts: Mapping[str, str]) -> None:
    """Write each text under its name. Nothing is written if another file is in the way."""
    for name, text in texts.items():
        path = folder / name
        if path.exists() and (path.is_dir() or path.read_bytes() != text.encode()):
            raise InputError(f"{path} exists already. Move it, or name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    for name, text in texts.items():
        write_atomically(folder / name, methodcaller("write", text.encode()))


def write_error(path: Path, error: OSError) -> GoalbayesError:
    """The user's version of an `OSError` met while writing to `path`."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    if error.errno == errno.EEXIST:
        reason = "a file is in the way"
    message = f"Cannot write to {path}: {reason[:1].lower()}{reason[1:]}."
    if error.errno in OUT_OF_SPACE:
        return GoalbayesError(f"{message} Free some space, or choose another folder.")
    if error.errno in _BAD_PLACE:
        return InputError(f"{message} Choose a folder that you can write to.")
    return GoalbayesError(message)


def flush(path: Path) -> None:
    """Put a file on disk. Network file systems may report a full disk only now."""
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise
    finally:
        os.close(descriptor)


def flush_folder(path: Path) -> None:
    """Put a folder's list of names on disk, where the system can."""
    with suppress(OSError):
        flush(path)
