"""`model.npz`: named arrays and one JSON document, with a format version. It holds no pickles."""

import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from goalbayes.errors import InputError

FORMAT_VERSION = 1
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
_FIELDS = {
    "sensors": list,
    "goal_names": list,
    "temperature_unit": str,
    "rank": int,
    "spread_is_root": bool,
    "settings": dict,
    "summary": dict,
}


def write_model(path: Path, arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> None:
    document = json.dumps({"kind": _KIND, "format_version": FORMAT_VERSION, **header})
    stored: dict[str, Any] = {name: arrays[name] for name in _AXES}
    np.savez(path, header=np.frombuffer(document.encode(), np.uint8), **stored)


def read_model(path: str | os.PathLike[str]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    try:
        with open(path, "rb") as file:
            if file.read(2) != b"PK":
                raise _foreign(path)
            file.seek(0)
            with np.load(file, allow_pickle=False) as stored:
                header = _header(stored, path)
                arrays = {name: stored[name] for name in _AXES}
        _check(arrays, header)
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        KeyError,
        ValueError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"The model {path} is truncated or damaged ({error}). Copy or build it again."
        ) from None
    return arrays, header


def _foreign(path: object) -> InputError:
    return InputError(f"{path} is not a goalbayes model. `goalbayes build` writes one: model.npz.")


def _header(stored: Any, path: object) -> dict[str, Any]:
    raw = stored["header"].tobytes() if "header" in stored else b""
    header = json.loads(raw) if raw.startswith(b"{") else {}
    if header.get("kind") != _KIND or not isinstance(header.get("format_version"), int):
        raise _foreign(path)
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The model {path} has format version {header['format_version']}, but this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade goalbayes."
        )
    return dict(header)


def _check(arrays: Mapping[str, np.ndarray], header: Mapping[str, Any]) -> None:
    for name, kind in _FIELDS.items():
        if not isinstance(header.get(name), kind):
            raise ValueError(f"its header has no {name}")
    sizes = {"S": len(header["sensors"])}
    for name, axes in _AXES.items():
        array = arrays[name]
        expected = tuple(sizes.setdefault(*pair) for pair in zip(axes, array.shape, strict=False))
        if array.ndim != len(axes) or array.shape != expected:
            raise ValueError(f"{name} has shape {array.shape}")
        if array.dtype.kind not in "fb" or not np.isfinite(array).all():
            raise ValueError(f"{name} holds other things than finite numbers")
    consistent = sizes["q"] == sizes["K"] * sizes["S"] and sizes["B"] in (1, sizes["S"])
    if not consistent or not 0 <= header["rank"] <= sizes["r"]:
        raise ValueError("its sizes disagree")
