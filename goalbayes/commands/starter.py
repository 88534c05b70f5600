"""`goalbayes init`."""

from pathlib import Path

from goalbayes.config import starter_config
from goalbayes.errors import InputError
from goalbayes.io.atomic import write_atomically, write_error


def write_starter(folder: Path) -> Path:
    path, text = folder / "cpu_cooling.yaml", starter_config().encode()
    if path.exists() and (path.is_dir() or path.read_bytes() != text):
        raise InputError(f"{path} exists already. Move it, or name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from error
    write_atomically(path, lambda file: file.write(text))
    return path
