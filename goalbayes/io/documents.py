"""The JSON files among the results."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1


def versioned(content: Mapping[str, Any]) -> dict[str, Any]:
    """`content` as plain JSON values, behind the format version.

    Arrays become lists. NaN and the infinities, which JSON lacks, become None.
    """
    text = json.dumps(content, default=lambda value: value.tolist())
    return {"format_version": FORMAT_VERSION} | json.loads(text, parse_constant=lambda _: None)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write `versioned(content)` to `path`, indented and in UTF-8."""
    text = json.dumps(versioned(content), indent=2, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8")
