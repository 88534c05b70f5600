"""Which files of a result folder are ours, and which renames put a new result among them."""

import hashlib
import itertools
import json
import os
import shutil
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath

from goalbayes.io.atomic import flush

STATE = ".goalbayes"
MANIFEST = f"{STATE}/manifest.json"

type Move = tuple[str, str]  # source and destination, relative to the result folder


@dataclass(frozen=True)
class Record:
    """What one command wrote: the name of its marker, and the SHA-256 of each path."""

    marker: str
    files: dict[str, str]


def is_inside(name: str) -> bool:
    path = Path(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name


def read_manifest(root: Path) -> dict[str, Record]:
    """Command to record. If the manifest is lost or damaged, no file counts as ours."""
    try:
        stored = json.loads((root / MANIFEST).read_bytes())["results"]
        records = {
            command: Record(record["marker"], dict(record["files"]))
            for command, record in stored.items()
        }
        names = [name for record in records.values() for name in record.files]
        return records if all(map(is_inside, [*records, *names])) else {}
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        return {}


def digest(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass
class Plan:
    """The renames of one publication, in four phases, with notes for the user.

    No destination is the source of a later move. So, whenever a job dies, the files themselves
    show which moves were made.
    """

    root: Path
    work: Path  # private, and holds `staging`
    inputs: tuple[Path, ...]
    retire_markers: list[Move] = field(default_factory=list)
    clear: list[Move] = field(default_factory=list)
    place: list[Move] = field(default_factory=list)
    place_markers: list[Move] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _leaving: set[str] = field(default_factory=set)

    def publish(self, command: str, marker: str) -> None:
        """Plan to replace the earlier result of `command` by what is in `staging`."""
        staging, marker = self.work / "staging", _last_part(marker)
        new = _flushed_digests(staging)
        if marker not in map(_last_part, new):
            raise ValueError(f"{marker} was not written into {staging}")
        records = read_manifest(self.root)
        kept = self._supersede(records.pop(command), new) if command in records else {}
        for other, record in records.items():
            records[other] = self._make_room(other, record, new)
        for name in new:
            phase = self.place_markers if _last_part(name) == marker else self.place
            phase.append((self._relative(staging / name), name))
        for _, destination in self.place + self.place_markers:
            self._clear_the_way(destination)
        self._write_manifest(records | {command: Record(marker, kept | new)})

    def _supersede(self, old: Record, new: dict[str, str]) -> dict[str, str]:
        """Remove an earlier result. Returns the files that stay because this job reads them."""
        kept = {}
        for name, written in self._present(old).items():
            phase = self.retire_markers if _last_part(name) == old.marker else self.clear
            if self._is_input(name) and name not in new:
                kept[name] = written
                continue
            now = digest(self.root / name)
            if now is not None and now == new.get(name):
                self._discard(name, phase)
            elif now != written:
                self._set_aside(name, "was changed after goalbayes wrote it", phase)
            elif self._is_input(name):
                self._set_aside(name, "was an input of this job", phase)
            else:
                self._discard(name, phase)
        return kept

    def _make_room(self, command: str, old: Record, new: dict[str, str]) -> Record:
        """Move another command's files to `from-COMMAND/`, as far as the new result needs."""
        home = f"from-{command}"
        files = self._present(old)
        moving = [name for name in files if name in new]
        if old.marker in map(_last_part, moving):  # without it, the rest would pass for new
            moving = [
                name
                for name in files
                if name in new or not (name.startswith(f"{home}/") or self._is_input(name))
            ]
        for name in moving:
            destination = f"{home}/{name}"
            files[destination] = files.pop(name)
            self._clear_the_way(destination)
            if _last_part(name) == old.marker:
                # It leaves first and arrives last, so it has to be in two places.
                copy = self.work / f"marker-{len(self.place_markers)}"
                shutil.copy2(self.root / name, copy, follow_symlinks=False)
                self._discard(name, self.retire_markers)
                self.place_markers.append((self._relative(copy), destination))
            else:
                self._move(name, destination, self.clear)
        if moving:
            names = ", ".join(sorted({PurePosixPath(name).parts[0] for name in moving}))
            self.notes.append(f"Moved {names} of the earlier {command} to {self.root / home}")
        return Record(old.marker, files)

    def _clear_the_way(self, destination: str) -> None:
        target = PurePosixPath(destination)
        for path in [*reversed(target.parents[:-1]), target]:
            name, full = str(path), self.root / path
            if name in self._leaving:
                return
            if os.path.lexists(full) and (name == destination or not full.is_dir()):
                self._set_aside(name, "was not written by goalbayes", self.clear)
                return

    def _write_manifest(self, records: dict[str, Record]) -> None:
        results = {command: asdict(record) for command, record in records.items() if record.files}
        draft = self.work / "manifest.json"
        draft.write_text(json.dumps({"format_version": 1, "results": results}, indent=1))
        flush(draft)
        if os.path.lexists(self.root / MANIFEST):
            self._discard(MANIFEST, self.clear)
        self.place.append((self._relative(draft), MANIFEST))

    def _present(self, record: Record) -> dict[str, str]:
        return {name: sha for name, sha in record.files.items() if (self.root / name).is_file()}

    def _is_input(self, name: str) -> bool:
        path = self.root / name
        return any(other.exists() and path.samefile(other) for other in self.inputs)

    def _discard(self, name: str, phase: list[Move]) -> None:
        self._move(name, self._relative(self.work / f"old-{len(self._leaving)}"), phase)

    def _set_aside(self, name: str, reason: str, phase: list[Move]) -> None:
        destination = f"{unused_folder(self.root)}/{name}"
        self._move(name, destination, phase)
        self.warnings.append(f"{self.root / name} {reason}. It is now {self.root / destination}")

    def _move(self, name: str, destination: str, phase: list[Move]) -> None:
        self._leaving.add(name)
        phase.append((name, destination))

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()


def unused_folder(root: Path) -> str:
    """The name of a new folder for files that are in the way but must not be lost."""
    names = (f"replaced-{number}" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(root / name))


def _flushed_digests(folder: Path) -> dict[str, str]:
    digests = {}
    for path in sorted(folder.rglob("*")):
        if (sha := digest(path)) is not None:
            flush(path)
            digests[path.relative_to(folder).as_posix()] = sha
    return digests


def _last_part(name: str) -> str:
    return PurePosixPath(name).name
