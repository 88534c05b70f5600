"""Opens HDF5 files that this process, or another, may have open already."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from goalbayes.errors import InputError
from goalbayes.heat.formats.stored import damaged


def open_hdf5(path: Path) -> Any:
    """An `h5py.File` for reading. Raises OSError if it cannot be opened.

    Without locking, a file opens on a file system that has no locks, and while another process
    holds it. But within one process HDF5 insists that every handle of a file locks it alike.
    """
    import h5py  # slow to import

    for locking in (False, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r")


def unreadable(path: Path, reason: str) -> InputError:
    """The error for an HDF5 file that lacks something: it is unfinished, or else damaged."""
    import h5py

    try:
        h5py.File(path, "r", locking=True).close()
    except BlockingIOError:
        return InputError(
            f"cannot be read yet: {path.name} is still open for writing, here or in another "
            "program, and is incomplete. Close it first."
        )
    except OSError:
        pass
    return damaged(reason)
