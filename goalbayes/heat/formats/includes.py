"""Text formats in which a line can stand for another file."""

import os
import re
from pathlib import Path

from goalbayes.errors import InputError
from goalbayes.heat.formats.stored import decoded


class Includes:
    """Follows the includes of one format.

    Args:
        pattern: Matches the text that an included file replaces. Its group `name` is the file's
            name. Groups whose names start with `kept` stay, as a line before the file's content.
    """

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern, re.IGNORECASE | re.MULTILINE)

    def expanded(self, path: Path, outer: tuple[Path, ...] = ()) -> str:
        """The file's text with that of all includes in place. `outer` are the files around it.

        Raises:
            InputError: An included file is missing, or includes itself.
        """

        def content(match: re.Match[str]) -> str:
            source = _find(match["name"], (*outer, path))
            if source is None:
                raise InputError(f"includes {match['name'].strip()}, which is missing.")
            if any(map(source.samefile, (*outer, path))):
                raise InputError(f"includes {source.name} within itself.")
            groups = match.groupdict(default="")
            kept = "".join(text for group, text in groups.items() if group.startswith("kept"))
            return f"{kept}\n{self.expanded(source, (*outer, path))}\n"

        return self._pattern.sub(content, _text(path))

    def files(self, path: Path, outer: tuple[Path, ...] = ()) -> list[Path]:
        """The existing files that `path` includes, directly or not."""
        try:
            matches = list(self._pattern.finditer(_text(path)))
        except OSError:
            return []
        found = []
        for match in matches:
            source = _find(match["name"], (*outer, path))
            if source is not None and not any(map(source.samefile, (*outer, path))):
                found += [source, *self.files(source, (*outer, path))]
        return found


def _text(path: Path) -> str:
    return decoded(path.read_bytes()).replace("\r\n", "\n")


def _find(name: str, chain: tuple[Path, ...]) -> Path | None:
    """Look from the main file, then from the including one, then for a file that moved with it."""
    given = Path(name.strip().strip("\"'").replace("\\", "/"))
    places = (chain[0].parent / given, chain[-1].parent / given, chain[-1].parent / given.name)
    return next(filter(os.path.isfile, places), None)
