"""Renames within a result folder, of which all are made or none."""

import itertools
import json
import logging
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from goalbayes.errors import InputError
from goalbayes.io.atomic import flush_folder, write_atomically

_log = logging.getLogger(__name__)

STATE = ".goalbayes"  # the hidden folder of the lock, the checksums and the checkpoints
JOURNAL = f"{STATE}/journal.json"  # lists the renames while they are being made

type Move = tuple[str, str]  # source and destination, relative to the result folder


def rename_all(root: Path, clear: list[Move], place: list[Move], mark: list[Move]) -> None:
    """Make the moves in this order. Until the last is made, an error or a kill undoes them all.

    No destination may be the source of a later move, so that the files show which were made.
    """
    journal = json.dumps({"clear": clear, "place": place, "mark": mark})
    try:
        write_atomically(root / JOURNAL, lambda file: file.write(journal.encode()))
        # Where names ignore case, two names to clear may be one file.
        present = (move for move in clear if os.path.lexists(root / move[0]))
        for phase in (present, place, mark):
            for folder in {_rename(root / source, root / target) for source, target in phase}:
                flush_folder(folder)
    finally:
        _settle(root, clear + place + mark)


def undo_interrupted(root: Path) -> None:
    """If a job was killed during its renames, put the earlier result back."""
    for draft in (root / STATE).glob(".*.part"):
        draft.unlink()
    if not (root / JOURNAL).exists():
        return
    moves, killed_at = _read_journal(root), (root / JOURNAL).stat().st_mtime_ns
    if not _was_made(root, moves[-1]):
        _log.info("Putting back the result that an interrupted job was replacing in %s", root)
        for source, target in moves:
            file = root / target
            doomed = source.startswith(STATE) and _was_made(root, (source, target))
            if doomed and file.is_file() and file.stat().st_mtime_ns > killed_at:
                copy = root / unused_folder(root) / target
                copy.parent.mkdir(parents=True)
                shutil.copy2(file, copy)
                _log.warning("%s was changed in the meantime. It is now %s", file, copy)
    _settle(root, moves)


def _settle(root: Path, moves: list[Move]) -> None:
    """Keep the moves if the last was made, and else undo them."""
    finished = _was_made(root, moves[-1])
    for source, target in reversed(moves):
        if not finished and _was_made(root, (source, target)):
            _rename(root / target, root / source)
        vacated = Path(source if finished else target)
        if not vacated.is_relative_to(STATE):
            remove_if_empty(root / folder for folder in vacated.parents[:-1])
    (root / JOURNAL).unlink(missing_ok=True)


def _was_made(root: Path, move: Move) -> bool:
    source, target = move
    return os.path.lexists(root / target) and not os.path.lexists(root / source)


def _rename(source: Path, target: Path) -> Path:
    """Never overwrites. Returns the folder that was written to."""
    if os.path.lexists(target):
        raise InputError(f"{target} appeared while the result was being written. Try again.")
    target.parent.mkdir(parents=True, exist_ok=True)
    source.rename(target)
    return target.parent


def _read_journal(root: Path) -> list[Move]:
    with suppress(ValueError, TypeError, KeyError):
        journal = json.loads((root / JOURNAL).read_bytes())
        moves = [(old, new) for old, new in journal["clear"] + journal["place"] + journal["mark"]]
        if moves and all(is_inside(name) for move in moves for name in move):
            return moves
    raise InputError(
        f"{root / JOURNAL} is damaged, so the work of an interrupted job cannot be undone. "
        "Delete that file, or choose another folder with --out."
    )


def is_inside(name: str) -> bool:
    """Whether a path that was read from a file stays within the folder that it is relative to."""
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def unused_folder(root: Path) -> str:
    """The name of a new folder for files that are in the way but must not be lost."""
    names = (f"replaced-{number}" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(root / name))


def remove_if_empty(folders: Iterable[Path]) -> None:
    """Remove those of `folders` that are empty, in the order given."""
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
