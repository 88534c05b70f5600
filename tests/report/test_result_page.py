"""The page and the terminal lines of results with several goals, from made-up results."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from report.made_up import make_setup, renamed
from report.made_up_goals import goal_result, make_goals, result_of
from report.pages import check_files

from goalbayes import terminal
from goalbayes.report import write_report
from goalbayes.report.drawing import lettering

pytestmark = pytest.mark.filterwarnings("error")

UNDRAWABLE = "\U00013000\U00012000"  # a hieroglyph and a cuneiform sign


def printed(capsys, result):
    terminal.show_posterior(result.summary, Path("report.html"), result)
    return re.sub(" +", " ", capsys.readouterr().out)


@pytest.mark.parametrize(("dim", "has_mesh"), [(1, True), (2, False), (3, True)])
def test_the_page_leads_with_the_answer_and_shows_every_kind(tmp_path, capsys, dim, has_mesh):
    setup = make_setup(dim, sensors=6, held_out=1)
    result = make_goals(setup, count=40, heaters=["core"], extras=True)
    result.summary.update(warnings=["Mind this."], unresolved=["k and h are alike."])
    result.summary["goals"]["die"]["remark"] = "All inputs are exact."
    paths = write_report(tmp_path, result, "chip", setup if has_mesh else None)
    text = check_files(tmp_path, paths).text
    leading = ["Mind this.", "The highest temperature in cpu at t = 2 s", "All inputs are exact."]
    places = [text.index(words) for words in [*leading, "k and h are alike.", "Goal: die"]]
    assert places == sorted(places)
    assert "146.7 to 157.3" in text  # the material's own interval, which is not symmetric
    assert "−0.970" in text
    assert "s6 (held out)" in text
    drawn = {"1_die_mean", "1_die_maximum", "2_history_history", "inputs", "6_offsets_values"}
    drawn |= {"7_wall_mean", "7_wall_history", "8_drift_history", "cross_check"}
    assert drawn <= {path.stem for path in paths}
    assert (tmp_path / "figures" / "setup.png").exists() == has_mesh

    lines = printed(capsys, result)
    assert "coolant 29.35 °C ± 0.36 K" in lines
    assert "under 74.2 °C ± 1.2 K at t = 2.5 s" in lines
    assert "Correlation -0.970 between k and h" in lines
    assert all(words in lines for words in ("Note All inputs", "Unresolved k and h", "Held out s6"))


def test_names_are_neither_paths_nor_markup(tmp_path, capsys, drawn_text, monkeypatch):
    monkeypatch.setattr(lettering, "_fonts_with", lambda wanted: (["DejaVu Sans"], set(UNDRAWABLE)))
    names = ["a/b", "..", "Core", "core", "$x^$", "<b>hot</b>", "a\x1b[2J\nb", UNDRAWABLE]
    setup, times = make_setup(sensors=8), np.arange(1.0, 21)
    values = np.sin(np.add.outer(times, [0.0, 1.0]))
    goals = {name: goal_result("points", "K", times, values, 0.1, 1, names[-2:]) for name in names}
    result = result_of(goals, renamed(setup, names), times, np.zeros((20, 8)))
    paths = write_report(tmp_path / "out", result, "<i>")
    page = check_files(tmp_path / "out", paths)
    assert {path.parent for path in paths[1:]} == {tmp_path / "out" / "figures"}
    assert len({path.name.lower() for path in paths if "history" in path.name}) == len(names)
    assert not {"b", "i"} & page.tags
    assert f"sensor #8 is {UNDRAWABLE}" in page.text
    assert {"sensor #8", "$x^$"} <= drawn_text
    assert not any(UNDRAWABLE in text for text in drawn_text)
    assert "\x1b" not in printed(capsys, result)


def test_a_steady_record_of_one_row_shows_every_sensors_error(tmp_path, drawn_text):
    goals = {"power": goal_result("input", "W", None, [7.7948], 0.12, 6, ["power"])}
    result = result_of(
        goals, make_setup(sensors=6), np.zeros(1), np.full((1, 6), 56.0), steady=True
    )
    page = check_files(tmp_path, write_report(tmp_path, result, "plate"))
    assert "power in the steady state is about 7.79 W, and between 7.56 and 8.03 W" in page.text
    assert "reading − prediction" in drawn_text


def test_the_lines_of_converge(capsys):
    document = {"mesh": {"die": 0.0312, "核心": 1.26}, "time": {}, "warnings": []}
    terminal.show_convergence(document, Path("converge.json"))
    lines = capsys.readouterr().out.splitlines()
    assert lines[1:3] == [f"  die{' ' * 15}0.031", f"  核心{' ' * 14}1.3"]
    assert len(lines) == 4


def test_one_sensor_in_a_steady_state_and_an_uncertainty_of_nothing(tmp_path, capsys, drawn_text):
    goals = {"bar": goal_result("points", "degC", None, [60.178708397201], 5e-12, 5e-12, ["tip"])}
    result = result_of(
        goals, make_setup(sensors=1), np.arange(5.0), np.full((5, 1), 56.31), steady=True
    )
    page = check_files(tmp_path, write_report(tmp_path, result, "bar"))
    assert "at tip in the steady state is 60.1787 °C if the model is exact" in page.text
    assert "Row of the readings" in drawn_text
    for text in page.text, printed(capsys, result):
        assert "Nothing could be cross-checked" in text
        assert "± <0.0001" in text
        assert not re.search(r"60\.\d{5}|e-12|10⁻¹²", text)


def test_many_heaters_sensors_and_times(tmp_path, capsys):
    setup = make_setup(sensors=300)
    result = make_goals(setup, count=2000, heaters=[f"h{number}" for number in range(30)])
    few = {name: goal for name, goal in result.goals.items() if not re.fullmatch("h.[0-9]", name)}
    paths = write_report(tmp_path, replace(result, goals=few), "many")
    assert sum(path.stem.startswith("inputs") for path in paths) == 3
    assert (tmp_path / "report.html").stat().st_size < 2.5e6
    assert len(printed(capsys, result).splitlines()) < 60
    for facts in result.summary["goals"].values():  # as after `build`
        facts.update(mean=None, maximum=None)
    terminal.show_posterior(result.summary, Path("model.npz"))
    assert "std 1.2 W (before the readings: ± 6.0)" in capsys.readouterr().out
