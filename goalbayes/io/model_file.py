"""`model.npz`: named arrays and one JSON document, with a format version. It holds no pickles.

Version 1 holds the compression of the paper's problem, and perhaps a reduced model too, which its
readers may ignore. Version 2 holds a reduced model alone. Version 3 is the same, with parts that
change the result and that a reader of version 2 would pass over, such as the sensors' lags.
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.arrays import open_archive
from goalbayes.errors import ARCHIVE_DAMAGE, InputError
from goalbayes.io.split_arrays import SplitArray, write_arrays
from goalbayes.linalg.parallel.comm import Comm

FORMAT_VERSION = 3
_FROM_VERSION_3 = ("instruments", "used_until", "nonlinear")  # of the reduced model
_KIND = "goalbayes model"

# The axes of each array: T times, S sensors, K functions of time, q = K S, p goal entries,
# k goal directions, r eigenpairs, m columns of the spread, D dimensions; B is S or 1.
_AXES = {
    "times": "T",
    "noise": "S",
    "used": "S",
    "reading_offset": "TS",
    "basis": "BTK",
    "gram": "qq",
    "span": "qk",
    "goal_gram": "kk",
    "gain": "pk",
    "goal_offset": "p",
    "goal_coordinates": "pD",
    "variance": "p",
    "odds": "r",
    "weights": "qr",
    "spread": "pm",
}
_IN_EVERY_VERSION = ("times", "goal_coordinates")
_NUMBER, _NONE = (int, float), type(None)
# What readers rely on in the header. The summary holds more, which they only pass on.
_HEADER: dict[str, Any] = {
    "sensors": list,
    "goal_names": list,
    "temperature_unit": str,
    "settings": {
        "table": dict,
        "every": (_NUMBER, _NONE),
        "end": (_NUMBER, _NONE),
        "threshold": (_NUMBER, _NONE),
        "samples": (int, _NONE),
        "seed": int,
        "validate": list,
        "warnings": list,
        "suspects": list,
    },
    "summary": {"sizes": {"goal": int}, "temperature_unit": str, "timings": dict},
}
_HEADER_OF_VERSION_1: dict[str, Any] = {
    "rank": int,
    "spread_is_root": bool,
    "summary": {
        "effective_goal_dimension": int,
        "information_gain": _NUMBER,
        "goal": {"label": str, "time": _NUMBER, "prior_std": {"min": _NUMBER, "max": _NUMBER}},
        "std_error": _NUMBER,
    },
}


def write_model(
    path: Path,
    arrays: Mapping[str, np.ndarray | SplitArray],
    header: Mapping[str, Any],
    comm: Comm = None,
) -> None:
    """Write `arrays` and the JSON values `header`, in the earliest version that can hold them.

    It is collective on `comm`.
    """
    version = 1 if arrays.keys() >= _AXES.keys() else 2
    if version > 1 and any(header["reduced"].get(name) for name in _FROM_VERSION_3):
        version = 3
    document = json.dumps({"kind": _KIND, "format_version": version, **header})
    write_arrays(path, {"header": np.frombuffer(document.encode(), np.uint8), **arrays}, comm)


def read_model(path: str | os.PathLike[str]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the header of a model of any released version.

    Raises:
        InputError: If the file is missing, damaged, newer than this release, or not a model.
    """
    with damage_reported(path):
        with open(path, "rb") as file:
            start = file.read(2)
            if not start:
                raise ValueError("it is empty")
            if start != b"PK":
                raise _foreign(path)
            file.seek(0)
            with open_archive(file) as stored:
                header = _header(stored, path)
                required = _AXES if header["format_version"] == 1 else _IN_EVERY_VERSION
                names = [*required, *(name for name in stored if name.startswith("reduced."))]
                arrays = {name: stored[name] for name in names}
        _check_header(header, _HEADER)
        if header["format_version"] == 1:
            _check_header(header, _HEADER_OF_VERSION_1)
            _check_compression(arrays, header)
        else:
            _check_header(header, {"reduced": {}})
        _check_common(arrays, header)
    return arrays, header


@contextmanager
def damage_reported(path: object) -> Iterator[None]:
    """Turn what goes wrong while the model at `path` is read into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the model.npz in it.") from None
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from None
    except ARCHIVE_DAMAGE as error:
        raise InputError(
            f"The model {path} is truncated or damaged ({error}). Copy or build it again."
        ) from None


def _foreign(path: object) -> InputError:
    return InputError(f"{path} is not a goalbayes model. `goalbayes build` writes one: model.npz.")


def _header(stored: Any, path: object) -> dict[str, Any]:
    raw = np.asarray(stored.get("header", b"")).tobytes()
    header = json.loads(raw) if raw.startswith(b"{") else {}
    if header.get("kind") != _KIND or not isinstance(header.get("format_version"), int):
        raise _foreign(path)
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The model {path} has format version {header['format_version']}, but this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade goalbayes."
        )
    return dict(header)


def _check_header(section: Any, expected: Mapping[str, Any], prefix: str = "") -> None:
    for name, kind in expected.items():
        nested = isinstance(kind, dict)
        if name not in section or not isinstance(section[name], dict if nested else kind):
            raise ValueError(f"its header has no valid {prefix}{name}")
        if nested:
            _check_header(section[name], kind, f"{prefix}{name}.")


def _check_compression(arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> None:
    sizes = {"S": len(header["sensors"])}
    for name, axes in _AXES.items():
        array = np.asarray(arrays[name])
        expected = tuple(sizes.setdefault(*pair) for pair in zip(axes, array.shape, strict=False))
        if array.ndim != len(axes) or array.shape != expected:
            raise ValueError(f"{name} has shape {array.shape}")
        if array.dtype.kind != ("b" if name == "used" else "f") or not np.isfinite(array).all():
            raise ValueError(f"{name} holds values of the wrong kind")
    rules = {
        "its sizes disagree": min(sizes[axis] for axis in "TSKp") > 0
        and sizes["q"] == sizes["K"] * sizes["S"]
        and sizes["B"] in (1, sizes["S"])
        and len(header["goal_names"]) in (0, sizes["p"])
        and 0 <= header["rank"] <= sizes["r"],
        "its noise is not positive": (arrays["noise"] > 0).all(),
        "a variance is negative": (arrays["variance"] >= 0).all(),
    }
    _require(rules)


def _check_common(arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> None:
    rules = {
        "its times do not increase": (np.diff(arrays["times"]) > 0).all(),
        "its unit is unknown": header["temperature_unit"] in ("K", "degC"),
        "it holds out a sensor that it lacks": all(
            name in header["sensors"] for name in header["settings"]["validate"]
        ),
    }
    _require(rules)


def _require(rules: Mapping[str, Any]) -> None:
    for fault, holds in rules.items():
        if not holds:
            raise ValueError(fault)
