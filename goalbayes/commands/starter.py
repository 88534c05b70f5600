"""`goalbayes init`."""

from pathlib import Path

from goalbayes.config import starter_config
from goalbayes.io.atomic import write_new_files

_NAME = "cpu_cooling.yaml"


def write_starter(folder: Path) -> Path:
    write_new_files(folder, {_NAME: starter_config()})
    return folder / _NAME
