"""`goalbayes track` on files and pipes that misbehave."""

import csv
import io
import signal
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from launching import ROOT
from numpy.testing import assert_allclose

import goalbayes
from goalbayes.commands.track import track
from goalbayes.io import following

HEADER = "time,a,b,c,d\n"


def lines_of(heated, stamps=False, order=(0, 1, 2, 3)):
    start = datetime(2025, 3, 1, 23, 59, 55)
    return [
        ",".join([f"{start + timedelta(seconds=time)}" if stamps else f"{time}"])
        + "".join(f",{row[column]:.17g}" for column in order)
        + "\n"
        for time, row in zip(heated.times[:30], heated.readings, strict=False)
    ]


def coil(text):
    """Its time, mean and standard deviation in each row of the output."""
    rows = [row for row in csv.reader(io.StringIO(text)) if row[1] == "coil"]
    return np.array([[row[0], row[3], row[4]] for row in rows], dtype=float)


def expected(heated, rows=range(30), shift=0.0):
    tracker, times = heated.model.tracker(), heated.times + shift
    return [
        [times[i], *np.ravel(tracker.update(times[i], heated.readings[i])["coil"])] for i in rows
    ]


@pytest.fixture
def follow(heated, monkeypatch, capsys):
    """Follows a file, doing the next of some actions whenever it has been read to its end."""

    def run(path, actions, **options):
        def act(_):
            if not actions:
                raise KeyboardInterrupt
            actions.pop(0)()

        monkeypatch.setattr(following.time, "sleep", act)
        with pytest.raises(KeyboardInterrupt):
            track(heated.path, path, follow=True, **options)
        return coil(capsys.readouterr().out)

    return run


def appender(path):
    def append(text):
        def act():
            with path.open("a") as file:
                file.write(text)

        return act

    return append


def test_bad_rows_are_named_and_left_out(heated, tmp_path, capsys, caplog):
    lines = lines_of(heated)
    lines[5:5] = ["1.0,1,2,3,4\n", "\0\0\n", "1e13,295,295,295,295\n", HEADER, "2.7,2x5,1,1,1\n"]
    lines.insert(20, "7.7,298.1,29\n")
    lines.insert(0, "0.25,29x8,298,298,298\n")
    path = tmp_path / "log.csv"
    path.write_text(HEADER + "".join(lines).rstrip())
    track(heated.path, path, ahead=[5.0], chance=True)
    output = capsys.readouterr().out
    assert_allclose(coil(output), expected(heated), rtol=1e-12)
    assert output.startswith("time,goal,name,mean,std\n0.5,means,core,")
    assert "\n20,tip +5 s,end," in output
    assert "\n15,core,above 302," in output
    for line in (2, 8, 10, 12, 23):
        assert f"log.csv, line {line}:" in caplog.text


def test_a_header_without_the_sensors_is_refused(heated, tmp_path):
    (tmp_path / "log.csv").write_text("time,x\n1,2\n2,3\n3,4\n4,5\n")
    with pytest.raises(goalbayes.InputError, match=r"log\.csv"):
        track(heated.path, tmp_path / "log.csv")


@pytest.mark.parametrize("stamps", [False, True])
def test_a_followed_file_may_be_half_written_and_rotated(heated, tmp_path, follow, stamps):
    lines, path = lines_of(heated, stamps), tmp_path / "log.csv"
    reordered, append = lines_of(heated, stamps, order=(1, 0, 2, 3)), appender(path)
    old = tmp_path / "log.1"
    path.write_text("")
    actions = [
        append(HEADER + lines[0] + lines[1][:-9]),
        lambda: None,
        append(lines[1][-9:] + "".join(lines[2:5])),
        lambda: path.rename(old),
        lambda: path.write_text(""),
        appender(old)(lines[5] + lines[6][:-9]),  # the logger has not noticed yet
        append(HEADER + "".join(lines[6:10])),
        lambda: path.write_text("".join(lines[10:15])),  # truncated, and no header follows
        lambda: path.write_text(HEADER + "".join(lines[12:20])),  # repeats some rows
        append(
            lines_of(heated, stamps)[29].replace("15.0,", "950.0,").replace("00:00:10", "09:00:10")
        ),
        append("".join(lines[20:24])),
        lambda: path.write_text("time,b,a,c,d\n" + "".join(reordered[24:])),
    ]
    found = follow(path, actions)
    assert found[20, 0] > 900  # the garbled time, which the next row takes back
    exact = expected(heated, shift=-0.5 if stamps else 0.0)
    assert_allclose(np.delete(found, 20, axis=0), exact, rtol=1e-9)


def test_a_clock_that_starts_again_is_continued_with_a_warning(heated, tmp_path, follow, caplog):
    lines, path = lines_of(heated), tmp_path / "log.csv"
    path.write_text(HEADER + "".join(lines[:20]))
    again = [f"{i / 2},{line.split(',', 1)[1]}" for i, line in enumerate(lines[20:])]
    found = follow(path, [lambda: path.write_text(HEADER + "".join(again))])
    assert_allclose(found, expected(heated), rtol=1e-9)
    assert "does not continue from 10 s" in caplog.text


@pytest.mark.parametrize("stamps", [False, True])
@pytest.mark.parametrize("then", ["grown", "rotated", "overlapping", "rewritten"])
def test_a_restart_continues_from_the_state(heated, tmp_path, capsys, then, stamps):
    lines, path, state = lines_of(heated, stamps), tmp_path / "log.csv", tmp_path / "state.npz"
    path.write_text(HEADER + "".join(lines[:12]) + lines[12][:-9])
    track(heated.path, path, state=state)
    first = {"grown": 0, "rotated": 12, "overlapping": 7, "rewritten": 0}[then]
    text = HEADER + "".join(lines[first:])
    path.write_text(text, newline="\r\n" if then == "rewritten" else "\n")
    track(heated.path, path, state=state)
    exact = expected(heated, shift=-0.5 if stamps else 0.0)
    assert_allclose(coil(capsys.readouterr().out), exact, rtol=1e-9)


def test_logged_inputs_come_from_each_row(built, heated, tmp_path, capsys):
    def table(path, times, power):
        columns = np.column_stack([times, heated.readings[: len(times)], power])
        np.savetxt(path, columns, delimiter=",", header="time,a,b,c,d,P [kW]", comments="")
        return path

    first = table(tmp_path / "first.csv", heated.times[:40], np.full(40, 0.015))
    power = {"file": str(first), "column": "P", "scale": 2.0}
    saved = built(heaters={"coil": {"region": "core", "power": power}}, data={"file": str(first)})
    times = 0.7 * heated.times[:25]
    track(saved.path, table(tmp_path / "next.csv", times, 0.01 * times))
    *_, (_, _, _, mean, std) = (
        r for r in csv.reader(io.StringIO(capsys.readouterr().out)) if r[1] == "means"
    )
    exact = saved.model.infer(heated.readings[:25], times, {"coil": 20 * times}).goals["means"]
    assert_allclose([float(mean), float(std)], [exact.mean[-1, -1], exact.std[-1, -1]], rtol=1e-8)


def test_a_pipe_is_answered_row_by_row_and_a_stop_saves_the_state(heated, tmp_path):
    state = tmp_path / "state.npz"
    code = "import sys; sys.modules['mpi4py'] = sys.modules['petsc4py'] = None\n"
    code += "from goalbayes.cli import main; main()"
    command = [sys.executable, "-c", code, "track", heated.path, "-", "--state", state]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    entries = sum(map(len, heated.model.tracker().names.values()))
    with subprocess.Popen(command, **pipes) as process:
        answers = []
        for number, line in enumerate(lines_of(heated)[:3]):
            process.stdin.write(line if number else HEADER + line)
            process.stdin.flush()
            answers += [process.stdout.readline() for _ in range(entries + (number == 0))]
        process.send_signal(signal.SIGTERM)
        assert process.wait(timeout=60) == 130
    assert_allclose(coil("".join(answers)), expected(heated, range(3)), rtol=1e-12)
    tracker = heated.model.tracker()
    tracker.restore(state)
    assert tracker.time == 1.5


def test_a_state_goes_on_through_a_restart_under_another_header(heated, tmp_path, capsys):
    lines, path, state = lines_of(heated), tmp_path / "log.csv", tmp_path / "state.npz"
    path.write_text(HEADER + "".join(lines[:10]))
    track(heated.path, path, state=state)
    again = [f"{i / 2},{line.split(',', 1)[1]}" for i, line in enumerate(lines[10:20])]
    reordered = lines_of(heated, order=(1, 0, 2, 3))[20:]
    later = [f"{5 + i / 2},{line.split(',', 1)[1]}" for i, line in enumerate(reordered)]
    path.write_text(HEADER + "".join(again) + "time,b,a,c,d\n" + "".join(later))
    for _ in range(2):  # the second run finds nothing new
        track(heated.path, path, state=state)
    assert_allclose(coil(capsys.readouterr().out), expected(heated), rtol=1e-9)


def test_a_row_for_each_channel_gives_the_same_estimates(heated, tmp_path, capsys):
    path, keys = (
        tmp_path / "log.csv",
        ["data.channel=probe", "data.value=T", "data.lines=[3, null]"],
    )
    rows = [
        f"{time},{name},{value:.17g}\n"
        for time, readings in zip(heated.times[:10], heated.readings, strict=False)
        for name, value in zip("abcd", readings, strict=True)
    ]
    path.write_text("time,probe,T\n99,a,300\n" + "".join(rows))
    with pytest.raises(goalbayes.InputError, match=r"`data\.channel` to 'probe'"):
        track(heated.path, path, overrides=["data.columns={a: T}", keys[2]])
    assert capsys.readouterr().out == ""
    track(heated.path, path, overrides=keys)
    assert_allclose(coil(capsys.readouterr().out)[3::4], expected(heated, range(10)), rtol=1e-7)
