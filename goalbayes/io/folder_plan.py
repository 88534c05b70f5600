"""Which files of a result folder are ours, and which renames put a new result among them."""

import hashlib
import json
import logging
import os
import shutil
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from goalbayes.io.atomic import flush
from goalbayes.io.renames import STATE, Move, is_inside, unused_folder

MANIFEST = f"{STATE}/manifest.json"


class ManifestEntry(NamedTuple):
    """What one command wrote: the name of its marker, and the SHA-256 of each path."""

    marker: str
    files: dict[str, str]


def read_manifest(root: Path) -> dict[str, ManifestEntry]:
    """The record of each command. If the manifest is lost or damaged, no file counts as ours."""
    try:
        stored = json.loads((root / MANIFEST).read_bytes())["results"]
        records = {
            key: ManifestEntry(item["marker"], dict(item["files"])) for key, item in stored.items()
        }
        names = [name for record in records.values() for name in record.files]
        return records if all(map(is_inside, [*records, *names])) else {}
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        return {}


class FolderPlan:
    """The renames that replace the earlier result of `command` by what is in `staging`.

    Attributes:
        clear: The moves that make room, markers first.
        place: The moves of the new files and the new manifest.
        mark: The moves of the markers, the new result's last.
        messages: What to tell the user afterwards, each with its logging level.
    """

    def __init__(
        self, root: Path, staging: Path, inputs: tuple[Path, ...], command: str, marker: str
    ) -> None:
        self._root, self._inputs = root, inputs
        self._private = staging.parent.relative_to(root).as_posix()  # deleted when the job ends
        self.clear: list[Move] = []
        self.place: list[Move] = []
        self.mark: list[Move] = []
        self.messages: list[tuple[int, str]] = []

        if not (staging / marker).is_file():
            raise ValueError(f"{marker} was not written into {staging}")
        self._new: dict[str, str] = {}
        for path in sorted(filter(Path.is_file, staging.rglob("*"))):
            flush(path)
            self._new[path.relative_to(staging).as_posix()] = _checksum(path)
        records = read_manifest(root)
        markers = {record.marker for record in records.values()}
        kept = self._supersede(records.pop(command)) if command in records else {}
        records = {other: self._make_room(other, record) for other, record in records.items()}
        for name in self._new:
            self._clear_the_way(name)
            phase = self.mark if name == marker else self.place
            phase.append((f"{self._private}/{staging.name}/{name}", name))
        self._write_manifest(records | {command: ManifestEntry(marker, kept | self._new)})
        self.clear.sort(key=lambda move: PurePosixPath(move[0]).name not in markers)

    def _supersede(self, old: ManifestEntry) -> dict[str, str]:
        """Remove an earlier result. Returns the files that stay because this job reads them."""
        kept = {}
        for name, written in self._present(old).items():
            now = _checksum(self._root / name)
            if self._is_input(name) and name not in self._new:
                kept[name] = written
            elif now == self._new.get(name):
                self._discard(name)
            elif now != written:
                self._set_aside(name, "was changed after goalbayes wrote it")
            elif self._is_input(name):
                self._set_aside(name, "was an input of this job")
            else:
                self._discard(name)
        return kept

    def _make_room(self, command: str, old: ManifestEntry) -> ManifestEntry:
        """Move another command's files to `from-COMMAND/`, as far as the new result needs."""
        home, files = f"from-{command}", self._present(old)
        moving = set(files) & set(self._new)
        if old.marker in moving:  # without it, the rest would pass for part of the new result
            outside_home = [name for name in files if not name.startswith(f"{home}/")]
            moving |= {name for name in outside_home if not self._is_input(name)}
        for name in sorted(moving):
            target = f"{home}/{name}"
            files[target] = files.pop(name)
            self._clear_the_way(target)
            if name == old.marker:  # it leaves first and arrives last, so a copy arrives
                copy = f"{self._private}/marker-{command}"
                shutil.copy2(self._root / name, self._root / copy, follow_symlinks=False)
                self._discard(name)
                self.mark.append((copy, target))
            else:
                self.clear.append((name, target))
        if moving:
            names = ", ".join(sorted({name.split("/")[0] for name in moving}))
            note = f"Moved {names} of the earlier {command} to {self._root / home}"
            self.messages.append((logging.INFO, note))
        return ManifestEntry(old.marker, files)

    def _clear_the_way(self, target: str) -> None:
        """Set aside whatever has this name, or the name of one of its folders without being one."""
        leaving = {source for source, _ in self.clear}
        folders = [str(folder) for folder in reversed(PurePosixPath(target).parents[:-1])]
        for name in [*folders, target]:
            path = self._root / name
            if name in leaving:
                return
            if os.path.lexists(path) and (name == target or not path.is_dir()):
                self._set_aside(name, "was not written by goalbayes")
                return

    def _write_manifest(self, records: dict[str, ManifestEntry]) -> None:
        results = {command: record._asdict() for command, record in records.items() if record.files}
        text = json.dumps({"format_version": 1, "results": results}, indent=1)
        draft = f"{self._private}/manifest.json"
        (self._root / draft).write_text(text)
        flush(self._root / draft)
        self._discard(MANIFEST)
        self.place.append((draft, MANIFEST))

    def _present(self, record: ManifestEntry) -> dict[str, str]:
        return {name: sha for name, sha in record.files.items() if (self._root / name).is_file()}

    def _is_input(self, name: str) -> bool:
        return any(file.exists() and file.samefile(self._root / name) for file in self._inputs)

    def _discard(self, name: str) -> None:
        self.clear.append((name, f"{self._private}/old-{len(self.clear)}"))

    def _set_aside(self, name: str, reason: str) -> None:
        target = f"{unused_folder(self._root)}/{name}"
        self.clear.append((name, target))
        warning = f"{self._root / name} {reason}. It is now {self._root / target}"
        self.messages.append((logging.WARNING, warning))


def _checksum(path: Path) -> str:
    if path.is_symlink():  # we write none, so this matches no record
        return "link"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
