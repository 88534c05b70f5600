"""Run goalbayes over a grid of config values, and collect the summaries in one table.

The sweep file is YAML, and its paths are relative to it:

    config: cpu_cooling.yaml
    command: build      # or run, the default
    ranks: 2            # optional
    grid:               # every combination; the keys and values are those of --set
      sensors.noise_std: [0.1, 0.5]
      mesh.refine: [1, 2]

A finished case is skipped until its config, its input files or goalbayes's version change.
"""

import argparse
import hashlib
import itertools
import json
import logging
import math
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import chdir, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from goalbayes import GoalbayesError, InputError, __version__
from goalbayes.case.inputs import input_files
from goalbayes.config import dump_config, load_config
from goalbayes.config.limits import MAX_BYTES
from goalbayes.config.parsing import parse_yaml
from goalbayes.io.atomic import write_atomically
from goalbayes.io.tables import write_table
from goalbayes.launch import guarded, set_up_logging
from goalbayes.text import read_text

logger = logging.getLogger("goalbayes.sweep")

MAX_CASES = 100_000
KEYS = ("config", "command", "ranks", "grid")


@dataclass(frozen=True)
class Sweep:
    """`grid` gives each key's values as the YAML text that `--set` takes."""

    config: str
    command: str
    ranks: int
    grid: dict[str, list[str]]

    def cases(self) -> list[dict[str, str]]:
        combinations = itertools.product(*self.grid.values())
        return [dict(zip(self.grid, values, strict=True)) for values in combinations]


def read_sweep(path: Path) -> Sweep:
    """Read and check a sweep file. Raises `InputError` with the line at fault."""
    text, _ = read_text(path, limit_bytes=MAX_BYTES)
    tree = parse_yaml(text, path.parent, lambda line: f"{path}, line {line}")
    if not isinstance(given := tree.plain(), dict):
        raise InputError(f"{path} is not a sweep: it needs the keys config and grid.")
    if unknown := [key for key in given if key not in KEYS]:
        raise tree.error(f"unknown key. The keys are {', '.join(KEYS)}.", (unknown[0],))
    config, grid = given.get("config"), given.get("grid")
    command, ranks = given.get("command", "run"), given.get("ranks", "1")
    if not isinstance(config, str) or not (path.parent / config).is_file():
        raise tree.error("must name a config file, relative to this file.", ("config",))
    if command not in ("run", "build"):
        raise tree.error("must be run or build.", ("command",))
    if not re.fullmatch("[1-9][0-9]{0,6}", str(ranks)):
        raise tree.error("must be a whole number, at least 1.", ("ranks",))
    if not isinstance(grid, dict) or not grid:
        raise tree.error("must hold entries such as `solver.rank: [10, 20]`.", ("grid",))
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise tree.error("must be a list of values, such as [10, 20].", ("grid", key))
    if math.prod(map(len, grid.values())) > MAX_CASES:
        raise tree.error(f"has more than {MAX_CASES:,} cases.", ("grid",))
    texts = {key: list(dict.fromkeys(map(as_yaml, values))) for key, values in grid.items()}
    return Sweep(config, str(command), int(str(ranks)), texts)


def as_yaml(value: Any) -> str:
    """One line that means what was typed: `007` and `"007"` stay as they are."""
    if isinstance(value, dict):
        entries = [f"{as_yaml(key)}: {as_yaml(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_yaml, value))}]"
    bare = value and not getattr(value, "quoted", False) and re.fullmatch(r"[\w.+/-]+", value)
    return value if bare else json.dumps(value, ensure_ascii=False)


def run_case(sweep: Sweep, overrides: list[str], folder: Path) -> dict[str, Any]:
    """The case's summary, from its last run if nothing has changed since."""
    config = load_config(sweep.config, overrides).config
    inputs = [__version__, sweep.command, dump_config(config), *map(checksum, input_files(config))]
    summary, receipt = folder / "summary.json", folder / "sweep-receipt.txt"

    def fingerprint() -> bytes:
        return short_hash([*inputs, checksum(summary)]).encode()

    if receipt.exists() and receipt.read_bytes() == fingerprint():
        logger.info("  finished earlier")
    else:
        command = [*launcher(sweep.ranks), sys.executable, "-P", "-m", "goalbayes", sweep.command]
        command += [f"--set={override}" for override in overrides]
        command += [f"--out={folder}", os.path.abspath(sweep.config)]
        log = folder.with_suffix(".log")
        with log.open("wb") as output:
            status = subprocess.call(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
        if status != 0:
            said = re.findall("^error: (.*)", log.read_text(errors="replace"), re.MULTILINE)
            raise GoalbayesError(said[-1] if said else f"Exit status {status}; see {log.name}.")
        write_atomically(receipt, lambda file: file.write(fingerprint()))
    return json.loads(summary.read_bytes())


def launcher(ranks: int) -> list[str]:
    if ranks == 1:
        return []
    beside_python_first = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    return [shutil.which("mpirun", path=beside_python_first) or "mpirun", "-n", str(ranks)]


def checksum(path: Path) -> str | None:
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def short_hash(values: list[Any]) -> str:
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()[:12]


def numbers(summary: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """The single numbers of a summary, under dotted names."""
    for key, value in summary.items():
        if isinstance(value, dict):
            yield from numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float) and key != "format_version":
            yield prefix + key, value


def run_sweep(path: Path, out: Path) -> None:
    """Run every case of the sweep file `path` in a folder under `out`, and write `sweep.csv`."""
    sweep = read_sweep(path)
    cases, rows = sweep.cases(), []
    out.mkdir(parents=True, exist_ok=True)
    for number, case in enumerate(cases, start=1):
        overrides = [f"{key}={value}" for key, value in case.items()]
        logger.info("[%d/%d] %s", number, len(cases), " ".join(overrides))
        # Named by its values, so that a case keeps its folder when the grid grows.
        name = f"case-{short_hash(sorted(overrides))}"
        row: dict[str, Any] = {"case": name} | {key: cell(text) for key, text in case.items()}
        try:
            with chdir(path.parent):
                summary = run_case(sweep, overrides, out / name)
            warnings = " ".join(summary.get("warnings", []))
            row |= {"status": "done", "message": warnings} | dict(numbers(summary))
        except (GoalbayesError, OSError) as error:
            logger.warning("%s failed: %s", name, error)
            row |= {"status": "failed", "message": str(error)}
        rows.append(row)
    names = dict.fromkeys(name for row in rows for name in row)  # in the order first met
    write_table(out / "sweep.csv", {name: [row.get(name) for row in rows] for name in names})
    logger.info("The table is %s", out / "sweep.csv")
    if failed := sum(row["status"] == "failed" for row in rows):
        raise GoalbayesError(f"{failed} of {len(rows)} cases failed.")


def cell(text: str) -> str | float:
    """A number as a number, or the table would protect -5 as text."""
    with suppress(ValueError):
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    return text


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sweep", type=Path, help="the sweep file")
    parser.add_argument("--out", type=Path, help="default: results/<name of the sweep file>")
    arguments = parser.parse_args()
    out = arguments.out or Path("results", arguments.sweep.stem)
    set_up_logging(quiet=False)
    return guarded(lambda: run_sweep(arguments.sweep, out.absolute()))


if __name__ == "__main__":
    sys.exit(main())
