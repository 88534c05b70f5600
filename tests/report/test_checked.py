"""Checked intervals, doubts, flux gauges and lumps, from made-up results."""

from dataclasses import replace

import numpy as np
import pytest
from report.made_up import make_setup
from report.made_up_goals import goal_result, result_of, with_goal
from report.pages import check_files
from scipy import stats

from goalbayes import report
from goalbayes.report.content import LumpSketch
from goalbayes.report.findings import findings_of
from goalbayes.report.text.lines import posterior_lines

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.arange(1.0, 41)
REASON = "The backtest missed by 3 times the stated error."


def checked(result, factor):
    goals = {
        name: replace(goal, checked_std=factor * goal.std) for name, goal in result.goals.items()
    }
    return replace(result, goals=goals)


def wall(factor=3.0):
    """A thermometer that is held out after 30 s, one on a lump, a gauge, and 40 doubts."""
    setup = replace(make_setup(1, sensors=3), sensors=["skin", "room", "gauge"])
    setup.sensor_points[1:] = np.nan
    lumps = [
        LumpSketch(
            name="air",
            lines=["air", "500 ± 100 J/K", "heating: stove, 80 W", "sensor: room"],
            links=[("2 ± 1 W/K", "sink.right"), ("0.5 W/K", "ambient, 5 °C")],
        ),
        LumpSketch(name="$jar$", lines=["$jar$", "20 J/K"], links=[("0.1 W/K", "air")]),
    ]
    goals = {
        "core": goal_result(
            "points", "degC", TIMES, 50 + np.sin(TIMES[:, None] / 8), 0.1, 5, ["c"]
        ),
        "tip": goal_result("points", "degC", TIMES[-1:], [[60.0]], 0.5, 5, ["tip"]),
        "k": goal_result("material", "W/(m K)", None, [100.0], 2.0, 30, ["k"]),
        "h": goal_result("material", "W/(m² K)", None, [10.0], 0.2, 3, ["h"]),
    }
    for number in range(40):
        kind, name = ("instrument", f"lag {number}") if number % 2 else ("doubt", f"scale {number}")
        goals[name] = goal_result(kind, "s" * (number % 2), None, [2.0], 0.1, 1, [name])
    result = result_of(goals, replace(setup, lumps=lumps), TIMES, np.outer(TIMES, [1, 1, 10]))
    result = checked(with_goal(result, "tip", threshold=61.0), factor)
    more = {"units": ("degC", "degC", "W/m²"), "used_until": np.array([30, np.inf, np.inf])}
    more["checked_std"] = factor * result.predictions.std
    result.predictions.readings[30:, 0] += 0.15
    summary, score = result.summary, {"rms": 0.16, "predicted_rms": 0.05, "coverage": 0.2}
    summary["held_out"]["skin"] = score | {"checked_rms": 0.05 * factor, "checked_coverage": 1.0}
    summary["cross_validation"]["gauge"] = {"rms": 7.0, "predicted_rms": 6.0, "coverage": 0.9}
    summary["checks"] = {"backtest": factor, "sensors": 1.0, "shift": None, "passed": factor < 2}
    summary["checks"] |= {"reason": REASON * (factor > 2), "skipped": {"shift": "too costly"}}
    lag = {"name": "lag 1", "label": "the lag of skin", "unit": "s", "prior": 0.5, "shift": 2.2}
    sources = [{"label": "the noise", "share": 0.3}, {"label": "the gain of <b>", "share": 0.7}]
    summary["doubt"] = {"moved": [lag | {"mean": 2.0, "std": 0.1}], "sources": {"core": sources}}
    predictions = replace(result.predictions, **more)
    return replace(result, predictions=predictions), replace(setup, lumps=lumps)


def printed(result):
    return [f"{label.strip()}: {text}" for label, text in posterior_lines(result.summary, result)]


def test_the_page_leads_with_the_failure_and_the_checked_intervals(tmp_path, drawn_text):
    result, setup = wall()
    paths = report.write_report(tmp_path, result, "wall", setup)
    page = check_files(tmp_path, paths)
    order = ["The checks failed", "The highest temperature at c", REASON, "60.0 ± 1.5"]
    order += ["not made: too costly", "70% the gain of <b>, 30% the noise", "the lag of skin"]
    order += ["The instruments\n", "lag 39", "The other doubts", "scale 38"]
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    assert "skin (held out after 30 s)" in page.text
    assert "at no point: room, gauge" in page.text
    assert not any("lag" in path.name or "scale" in path.name for path in paths)
    assert {"95% interval, checked", "as stated", "held out from here"} <= drawn_text
    assert {"Reading (°C)", "Reading (W/m²)", "Error (K)", "Error (W/m²)"} <= drawn_text
    assert {"$jar$", "2 ± 1 W/K", "ambient, 5 °C"} <= drawn_text


def test_the_terminal_leads_with_them_too_and_stays_short():
    lines = printed(wall()[0])
    assert lines[0].startswith("FAILED")
    assert REASON in lines[1]
    assert len(lines) < 32
    assert {
        "tip: 60.0 °C ± 1.5 K",
        "Std: 1.5 K (as stated: 0.5 K; before the readings: 5 K)",
        "Variance: 70% the gain of <b>, 30% the noise",
        "Moved: the lag of skin: from 0.50 s to 2.00 ± 0.10 s, by 2.2 prior std",
    } <= set(lines)
    text = "\n".join(lines)
    assert "(0.05 K predicted) and 7 W/m² RMS error (6 W/m² predicted)" in text
    assert "100% within the checked 95% interval (20% as stated)" in text


def test_a_widening_of_a_few_per_cent_changes_nothing():
    text = "\n".join(printed(wall(factor=1.02)[0]))
    assert "tip: 60.00 °C ± 0.50 K" in text
    assert "Checks: passed" in text
    assert not any(words in text for words in ("FAILED", "widened", "as stated: "))


def test_the_chance_and_the_intervals_are_widened_with_the_std():
    _, tip, k, *_ = findings_of(wall()[0])
    maximum, normal = tip.facts["maximum"], stats.norm(60, 1.5)
    assert maximum["exceedance"] == pytest.approx(normal.sf(61), abs=0.02)
    assert maximum["quantiles"]["0.975"] == pytest.approx(normal.ppf(0.975), abs=0.2)
    np.testing.assert_allclose(k.facts["interval"], [100 * 0.97**3, 100 * 1.04**3])
    result = wall()[0]
    result.goals[k.name].checked_std[...] = 1e4  # and the logarithm's stretch would be absurd
    assert 2e4 < findings_of(result)[2].facts["interval"][1] < 7e4
