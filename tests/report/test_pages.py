"""Whole reports from made-up content. Any warning from a library fails the test."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from launching import run_python
from report.made_up import make_placement, make_setup, make_study, renamed
from report.made_up_goals import make_run, with_goal
from report.pages import check_files, check_picture
from scipy import stats

from goalbayes import report
from goalbayes.report.figures.maximum_figures import density
from goalbayes.report.figures.reading_figures import standard_residuals
from goalbayes.report.findings import findings_of
from goalbayes.report.pages.sensors_section import SensorFit
from goalbayes.report.text.statements import sentence

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["<b>hot</b>", "$x^$ $y", "_under", "温度センサー", "long " * 99, '"><script>']
RUN_FIGURES = {"setup", "maximum", "mean", "std", "spectrum", "error", "readings", "residuals"}


def headline(result):
    return sentence(findings_of(result)[0], steady=False)


@pytest.mark.parametrize(
    ("dim", "goal", "sensors", "times"),
    [(1, "region", 2, 10_000), (3, "region", 300, 20), (3, "mean_of", 1, 1)],
)
def test_a_report_of_the_papers_problem_is_complete(
    tmp_path, drawn_text, dim, goal, sensors, times
):
    setup = make_setup(dim, sensors=sensors, goal=goal, held_out=min(sensors - 1, 1))
    result, spectrum = make_run(setup, times=times)
    paths = report.write_report(tmp_path, result, "cpu", setup, spectrum)
    page = check_files(tmp_path, paths)
    more = {"truth", "reduction"} if dim > 1 and goal == "region" else set()
    more |= {"cross_check"} if sensors > 1 else set()
    assert {path.stem for path in paths[1:]} == RUN_FIGURES | more
    assert headline(result) in page.text
    assert "warning" not in page.text
    assert ("(held out)" in page.text) == (sensors > 1)
    assert {"Temperature (K)", "Standard deviation (K)"} <= drawn_text
    assert ("x (mm)" in drawn_text) == (goal == "region")


def test_names_stay_text_and_warnings_come_first(tmp_path, drawn_text):
    setup = renamed(make_setup(2, sensors=6, goal="points", held_out=1), NAMES)
    result, spectrum = make_run(setup)
    result.summary.update(warnings=["Sensor <i>s4</i> fits badly."], notes=["<u>a.csv</u>"])
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        paths = report.write_report(tmp_path, result, NAMES[0], setup, spectrum)
    page = check_files(tmp_path, paths)
    assert not {"b", "i", "u", "script"} & page.tags
    assert all(name in page.text for name in [*NAMES[:4], NAMES[5], "<u>a.csv</u>"])
    assert page.text.index("Sensor <i>s4</i> fits badly.") < page.text.index("The highest")
    assert set(NAMES[:3]) <= drawn_text
    assert (NAMES[3] in drawn_text) != (f"#4 is {NAMES[3]}" in page.text)  # with a font, or without


def test_constant_fields_and_readings_that_say_nothing(tmp_path):
    setup = make_setup(sensors=3)
    result, spectrum = make_run(setup, rank=0, std=0.0, eigenvalues=np.empty(0))
    result = with_goal(result, "goal", threshold=325.0, truth=None)
    result.predictions.readings[:] = np.nan, 318, 318
    result.predictions.noise_std[1] = np.inf
    del result.summary["cross_validation"]["s1"]
    page = check_files(tmp_path, report.write_report(tmp_path, result, "flat", setup, spectrum))
    assert "Under 1% less uncertain" in page.text
    assert "exceeds 325 K is below 0.2%" in page.text


def test_the_headline_states_the_summary():
    result, _ = make_run(make_setup())
    maximum = {"mean": 324.5678, "std": 1.23, "exceedance": 0.3121, "exceedance_error": 0.0046}
    maximum |= {"quantiles": {"0.025": 322.44, "0.975": 327.46}, "samples": 10_000}
    result.summary["goals"]["goal"]["maximum"].update(maximum, threshold=325.0)
    assert headline(result) == (
        "The highest temperature in cpu at the initial instant is about 324.6 K, and between "
        "322.4 and 327.5 K with 95% probability. The chance that it exceeds 325 K is 31%."
    )


def test_a_single_value_is_stated_without_sampling_error():
    result, _ = make_run(make_setup(goal="mean_of"), std=0.5)
    result = with_goal(result, "goal", mean=np.array([[320.0]]), times=np.array([10.0]))
    assert headline(result) == (
        "The average temperature of cpu at t = 10 s is about 320.00 K, and between 319.02 and "
        "320.98 K with 95% probability."
    )


@pytest.mark.parametrize(("dim", "goal"), [(1, "points"), (3, "region")])
def test_a_study_leads_with_the_ranks(tmp_path, dim, goal):
    content = replace(
        make_study(make_setup(dim, sensors=4, goal=goal)),
        optimal=np.array([1.0, 0.011, 0.01, 0.0]),
        naive=np.array([1.0, 0.9, 0.8, 0.1, 0.009]),
        parameter=np.array([9.0, 8.0, 7.0]),
    )
    if dim == 3:
        content = replace(content, true_field=None, goal_directions={}, mean_snapshots={})
    paths = report.write_study_report(tmp_path, content)
    text = check_files(tmp_path, paths).text
    assert "rank 2 by the optimal update and rank 4 by the naive one" in text
    assert "whole field takes more than rank 2" in text
    assert len(paths) == (10 if dim == 3 else 12)
    assert all(path.name.startswith("study_") for path in paths[1:])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_figures_of_check_and_place(tmp_path, drawn_text, dim):
    setup = make_setup(dim, sensors=20)
    report.write_setup_figure(tmp_path / "setup.png", replace(setup, features=[]))
    report.write_placement_figure(tmp_path / "place.png", make_placement(setup))
    for name in "setup", "place":
        check_picture(tmp_path / f"{name}.png")
    assert {"sink", "goal", "candidate", "fixed", "chosen", "s20"} <= drawn_text


def test_the_density_is_that_of_the_samples():
    x, values = density(np.random.default_rng(0).gumbel(320, 2, size=500_000))
    np.testing.assert_allclose(values, stats.gumbel_r.pdf(x, 320, 2), atol=0.004)


def test_pooled_noise_keeps_its_spread_and_a_faulty_sensor_is_shown():
    setup = make_setup(sensors=30, held_out=1)
    record = make_run(setup, times=3000)[0].predictions
    assert np.nanstd(standard_residuals(record)[1]) == pytest.approx(1, abs=0.03)
    record.readings[:, 17] += 0.2
    fit = SensorFit(record)
    assert fit.ratio[17] == pytest.approx(np.hypot(0.2, 0.05) / 0.05, rel=0.02)
    assert fit.telling_sensors()[:2] == [29, 17]


def test_a_home_that_cannot_be_written_causes_no_noise(tmp_path):
    (tmp_path / "file").touch()
    home = str(tmp_path / "file" / "home")  # not even root can make this
    script = f"""
import sys
from pathlib import Path
from report.made_up import make_setup, renamed
from goalbayes.report import write_setup_figure
print(sorted({{"matplotlib", "jinja2", "mpi4py"}} & set(sys.modules)))
write_setup_figure(Path("setup.png"), renamed(make_setup(), {NAMES!r}))
print("matplotlib.pyplot" in sys.modules)
"""
    env = {"HOME": home, "XDG_CACHE_HOME": "", "XDG_CONFIG_HOME": "", "MPLCONFIGDIR": ""}
    done = run_python("-c", script, cwd=tmp_path, env=env)
    assert (done.stdout, done.stderr) == ("[]\nFalse\n", "")
    check_picture(tmp_path / "setup.png")
