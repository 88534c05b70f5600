"""`goalbayes track`: estimates as the rows arrive. Needs no FEniCSx, PETSc or MPI."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from math import isfinite
from pathlib import Path
from typing import cast

from goalbayes.commands.infer import gauges_of, table_format_of
from goalbayes.errors import GoalbayesError, InputError
from goalbayes.io import following
from goalbayes.io.following import Event, Fragment, Line
from goalbayes.io.live_clock import Place
from goalbayes.io.live_table import LiveTable
from goalbayes.io.tables import InputColumn, RowReader, TimedRow
from goalbayes.io.tables.writing import text_cell
from goalbayes.online.model import Model, load_model
from goalbayes.online.tracking.state import TrackerState
from goalbayes.online.tracking.tracker import Estimates

_log = logging.getLogger(__name__)

_HEADER = "time,goal,name,mean,std\n"
_SAVE_EVERY = 1.0  # seconds


def track(
    model_path: Path,
    source: Path,
    *,
    follow: bool = False,
    state: Path | None = None,
    ahead: Sequence[float] = (),
    chance: bool = False,
    overrides: Sequence[str] = (),
) -> None:
    """Print the estimates after each row of a table, until it ends or the process is stopped.

    Args:
        model_path: A `model.npz`.
        source: The table; `-` for standard input.
        follow: Whether to wait at the end of a file for more rows, and for its successors.
        state: A file to continue from if it exists, and to keep the state in.
        ahead: Seconds after each row for which to print forecasts too.
        chance: Whether to print the chance that each goal with a threshold exceeds it.
        overrides: Each is `data.KEY=value`, and says how to read the table.

    Raises:
        InputError: If the model, the state, an option or the table's header is bad.
    """
    if not all(isfinite(seconds) and seconds > 0 for seconds in ahead):
        raise InputError("--ahead takes a positive number of seconds.")
    name = "standard input" if str(source) == "-" else str(source)
    session = _Session(load_model(model_path), name, overrides, ahead, chance, state)
    if str(source) == "-":
        session.resume(lambda _: False)
        news = following.from_pipe(cast(following.Pipe, sys.stdin.buffer), name)
    else:
        session.table.look_ahead(following.first_lines(source))
        last = session.resume(partial(following.holds, source))
        news = following.from_file(source, follow, after=last)
    try:
        with _stopped_like_an_interrupt():
            session.run(news, may_grow=follow or state is not None)
    except BrokenPipeError:  # as when `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        session.save()


@contextmanager
def _stopped_like_an_interrupt() -> Iterator[None]:
    """A service is stopped by SIGTERM, which would otherwise leave no time to save the state."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


class _Session:
    """A tracker between a live table and standard output."""

    def __init__(
        self,
        model: Model,
        name: str,
        overrides: Sequence[str],
        ahead: Sequence[float],
        chance: bool,
        state: Path | None,
    ) -> None:
        reduced, table_format = model.any_times(), table_format_of(model, overrides)
        self._name, self._ahead, self._state_file = name, ahead, state
        self._tracker = model.tracker()
        self._thresholds: dict[str, float] = {
            goal.name: goal.threshold
            for goal in reduced.goals
            if chance and goal.threshold is not None
        }
        if chance and not self._thresholds:
            raise InputError("--chance needs a goal with a threshold, and the model has none.")
        logged = {item.name: item.logged for item in reduced.inputs if item.logged}
        if held := [name for name, column in logged.items() if column.keys.get("hold")]:
            raise InputError(
                f"{held[0]} comes with the rows and has `hold`, but `track` joins such values by "
                "lines. Use `infer`, or build the model without `hold`."
            )
        self._scales = {key: column.scale for key, column in logged.items()}
        columns = {
            key: InputColumn(column.column, column.si_unit, column.table_format(table_format))
            for key, column in logged.items()
        }

        def new_reader() -> RowReader:
            return RowReader(
                name,
                model.sensors,
                table_format,
                temperature_unit=model.temperature_unit,
                fluxes=gauges_of(model),
                inputs=columns,
                default_every=1.0 if reduced.steady else model.settings.every,
            )

        self.table = LiveTable(new_reader, table_format.lines, self._take, _warn)
        self._before_last_row = self._tracker.state
        # One assignment changes both, so that an interrupt never saves them out of step.
        self._unsaved: tuple[TrackerState, Place] | None = None
        self._saved_at = time.monotonic()
        self._header = _HEADER

    def resume(self, holds: Callable[[Line], bool]) -> Line | None:
        """Load the state if there is one. Return its last line, if the source still `holds` it."""
        if self._state_file is None:
            return None
        if not self._state_file.exists():
            self._tracker.save(self._state_file)  # a bad place is found now, and not at the end
            return None
        bookmark = self._tracker.restore(self._state_file)
        if not self._tracker.state.rows:
            return None
        _log.info("Continuing from %g s.", self._tracker.time)
        return self.table.resume(bookmark, self._tracker.time, holds)

    def run(self, news: Iterator[following.News], may_grow: bool) -> None:
        """Answer each line. If the source `may_grow`, a last line without its end is left out."""
        for item in news:
            if isinstance(item, Line):
                self.table.read(item)
            elif isinstance(item, Fragment) and may_grow:
                _warn(f"{self._name}, line {item.line.number}, is left out: it has no line end.")
                self.table.ends_in_a_row = True
            elif isinstance(item, Fragment):
                self.table.read(item.line)
            elif item is Event.NEW_FILE:
                _log.info("%s is a new file now.", self._name)
                self.table.new_file()
            if self._unsaved and time.monotonic() - self._saved_at > _SAVE_EVERY:
                try:
                    self.save()
                except GoalbayesError as error:  # a full disk need not stop the estimates
                    _warn_once(str(error))
        self.table.finish()
        self._print("")

    def save(self) -> None:
        """Write the state, if it has changed and has a file."""
        self._saved_at = time.monotonic()
        if self._state_file and self._unsaved:
            state, place = self._unsaved
            self._tracker.save_with(self._state_file, state, self.table.bookmark(place))
        self._unsaved = None

    def _take(self, rows: list[TimedRow], place: Place, retracts: bool) -> None:
        """Answer the rows of a line, or raise `GoalbayesError` and leave all as it was."""
        tracker, state = self._tracker, self._tracker.state
        start = tracker.state = self._before_last_row if retracts else state
        try:
            text = "".join(map(self._answer, rows))
        except GoalbayesError:
            tracker.state = state
            raise
        self._before_last_row = start
        self._unsaved = tracker.state, place
        self._print(text)

    def _answer(self, row: TimedRow) -> str:
        inputs = {key: self._scales[key] * value for key, value in row.inputs.items()}
        text = self._lines(row.time, self._tracker.update(row.time, row.readings, inputs), "")
        for seconds in self._ahead:
            try:
                later = self._tracker.forecast(row.time + seconds)
            except InputError:
                _warn_once(f"A forecast {seconds:g} s ahead lies beyond the model's range now.")
                continue
            text += self._lines(row.time + seconds, later, f" +{seconds:g} s")
        return text

    def _lines(self, instant: float, estimates: Estimates, suffix: str) -> str:
        lines = []
        for goal, (means, stds) in estimates.items():
            start = f"{instant:.15g},{text_cell(goal + suffix)}"
            entries = zip(self._tracker.names[goal], means.tolist(), stds.tolist(), strict=True)
            lines += [f"{start},{text_cell(n)},{m:.15g},{s:.15g}\n" for n, m, s in entries]
        for name, threshold in self._thresholds.items():
            try:
                chance = self._tracker.exceedance(name, time=instant)
            except InputError as error:
                _warn_once(str(error))
                continue
            start = f"{instant:.15g},{text_cell(name + suffix)}"
            lines.append(f"{start},above {threshold:g},{chance:.6g},\n")
        return "".join(lines)

    def _print(self, text: str) -> None:
        sys.stdout.buffer.write((self._header + text).encode())
        sys.stdout.buffer.flush()
        self._header = ""


def _warn(text: str) -> None:
    _log.warning("%s", text)


_warn_once = cache(_warn)
