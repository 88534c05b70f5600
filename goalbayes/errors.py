"""The errors that goalbayes raises on purpose. Their messages are written for the user."""

import zipfile
import zlib

type Key = tuple[str | int, ...]

# What reading a damaged `.npz` file raises. One wrong bit in the archive's directory can pass for
# encryption or for an unknown compression, and both are a RuntimeError.
ARCHIVE_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    RuntimeError,
)


class GoalbayesError(Exception):
    """A failure that its message explains in full. Exit status 1."""


class InputError(GoalbayesError, ValueError):
    """Bad input. Exit status 2.

    Args:
        message: What is wrong, and what to do.
        key: The config value at fault, such as `("sensors", "points", "s1")`. Code that knows no
            config file gives only the key; the config's source adds the file and the line.
    """

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.key = key


class ConvergenceError(GoalbayesError, RuntimeError):
    """A solver or an approximation did not reach its tolerance, so there is no result."""
