"""The largest table that is read. Beyond it, a wrong file would fill the memory."""

from goalbayes.io.tables.source import Source

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_CELLS = 20_000_000
MAX_LINE_LENGTH = 2_000_000


def checked_lines(text: str, source: Source) -> list[str]:
    """The lines of `text`. The last is empty if a line end closes it.

    Raises:
        InputError: If there is no text, or too much.
    """
    if not text or text.isspace():
        raise source.error("the file is empty.")
    if text.count("\n") > MAX_LINES:
        raise source.error(f"a table may have at most {MAX_LINES:,} lines.")
    check_cells(max(map(text.count, "\t;,|")), source)
    lines = text.split("\n")
    check_line_length(max(map(len, lines)), source)
    return lines


def check_line_length(length: int, source: Source, line: int | None = None) -> None:
    """Raise `InputError` if a line of `length` characters is too long."""
    if length > MAX_LINE_LENGTH:
        raise source.error(f"a line may have at most {MAX_LINE_LENGTH:,} characters.", line)


def check_cells(count: int, source: Source) -> None:
    """Raise `InputError` if `count` cells are too many."""
    if count > MAX_CELLS:
        raise source.error(
            f"a table may have at most {MAX_CELLS:,} cells, and this has about {count:,}. "
            "Leave out rows or unused columns."
        )
