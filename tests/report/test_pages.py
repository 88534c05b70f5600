"""Whole reports from made-up content. Any warning from a library fails the test."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from launching import run_python
from report.made_up import make_placement, make_run, make_setup, make_study, renamed
from report.pages import check_files, check_picture
from scipy import stats

from goalbayes import report
from goalbayes.report.drawing.axis import Axis
from goalbayes.report.drawing.canvas import Canvas
from goalbayes.report.drawing.plot import Plot
from goalbayes.report.drawing.plotting import plotting
from goalbayes.report.figures.fields import Fields
from goalbayes.report.figures.goal_figures import density, temperature_scale
from goalbayes.report.figures.reading_figures import Fit, sensors_to_show, standard_residuals
from goalbayes.report.text import answer

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["<b>hot</b>", "$x^$ $y", "_under", "温度センサー", "long " * 99, '"><script>']
RUN_FIGURES = {"setup", "maximum", "mean", "std", "spectrum", "error", "readings", "residuals"}


@pytest.mark.parametrize(
    ("dim", "goal", "sensors", "times"),
    [
        (1, "region", 2, 10_000),
        (2, "region", 30, 100),
        (3, "region", 300, 20),
        (3, "mean_of", 1, 1),
    ],
)
def test_a_run_report_is_complete(tmp_path, drawn_text, dim, goal, sensors, times):
    setup = make_setup(dim, sensors=sensors, goal=goal, held_out=min(sensors - 1, 1))
    content = make_run(replace(setup, temperature_unit="degC"), times=times)
    paths = report.write_run_report(tmp_path, content)
    page = check_files(tmp_path, paths)
    maps = {"truth", "reduction"} if dim > 1 and goal == "region" else set()
    assert {path.stem for path in paths[1:]} == RUN_FIGURES | maps
    assert answer.headline(content) in page.text
    assert "warning" not in page.text
    assert ("Held-out sensor" in page.text) == (sensors > 1)
    assert {"Temperature (°C)", "Standard deviation (K)"} <= drawn_text
    assert ("x (mm)" in drawn_text) == (goal == "region")


def test_names_stay_text_and_warnings_come_first(tmp_path, drawn_text):
    setup = renamed(make_setup(2, sensors=6, goal="points", held_out=1), NAMES)
    content = make_run(setup, warnings=["Sensor <i>s4</i> fits badly."])
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        paths = report.write_run_report(tmp_path, replace(content, notes=["<u>a.csv</u>"]))
    page = check_files(tmp_path, paths)
    assert not {"b", "i", "u", "script"} & page.tags
    assert all(name in page.text for name in [*NAMES[:4], NAMES[5], "<u>a.csv</u>"])
    assert page.text.index("Sensor <i>s4</i> fits badly.") < page.text.index("The highest")
    assert set(NAMES[:3]) <= drawn_text
    assert (NAMES[3] in drawn_text) != (f"#4 is {NAMES[3]}" in page.text)  # with a font, or without


@pytest.mark.parametrize(("dim", "goal"), [(2, "region"), (1, "points")])
def test_constant_fields_and_readings_that_say_nothing(tmp_path, dim, goal):
    content = make_run(make_setup(dim, sensors=3, goal=goal), rank=0, synthetic=False)
    ones, readings = np.ones_like(content.mean), content.readings
    values = np.full_like(readings.values, 318.0)
    values[:, 0] = np.nan
    maximum = {"mean": 318.0, "std": 0.0, "mean_error": 0.0, "exceedance": 0.0}
    maximum["quantiles"] = {"0.025": 318.0, "0.975": 318.0}
    content = replace(
        content,
        summary=content.summary | {"maximum": content.summary["maximum"] | maximum},
        mean=318 * ones,
        std=0 * ones,
        prior_std=0 * ones,
        maximum_samples=np.full(100, 318.0),
        eigenvalues=np.empty(0),
        rao_distances=np.zeros(1),
        mean_errors=np.zeros(1),
        readings=replace(readings, values=values, noise_std=np.array([0.5, np.inf, 0.5])),
    )
    page = check_files(tmp_path, report.write_run_report(tmp_path, content))
    assert "Under 1% less uncertain" in page.text
    assert "exceeds 325 K is below 0.03%" in page.text


def test_the_headline_states_the_summary():
    content = make_run(make_setup())
    maximum = {"mean": 324.5678, "std": 1.23, "exceedance": 0.3121, "exceedance_error": 0.0046}
    maximum |= {"quantiles": {"0.025": 322.44, "0.975": 327.46}, "samples": 10_000}
    content.summary["maximum"].update(maximum)
    assert answer.headline(content) == (
        "The highest temperature in cpu at the initial instant is about 324.6 K, and between "
        "322.4 and 327.5 K with 95% probability. The chance that it exceeds 325 K is 31%."
    )


def test_a_single_value_is_stated_without_sampling_error():
    content = make_run(make_setup(goal="mean_of"), threshold=None)
    content = replace(content, mean=np.array([320.0]), std=np.array([0.5]))
    assert answer.headline(content) == (
        "The average temperature of cpu at t = 10 s is about 320.00 K, and between 319.02 and "
        "320.98 K with 95% probability."
    )


@pytest.mark.parametrize(("dim", "goal"), [(1, "points"), (2, "region"), (3, "region")])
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
    report.write_setup_figure(tmp_path / "setup.png", replace(setup, boundaries=[]))
    report.write_placement_figure(tmp_path / "place.png", make_placement(setup))
    for name in "setup", "place":
        check_picture(tmp_path / f"{name}.png")
    assert {"sink", "goal", "candidate", "fixed", "chosen", "s20"} <= drawn_text


def test_the_concept_figure(tmp_path, drawn_text):
    variance = np.arange(1.0, 31)
    informed = (30 - variance) * variance
    goal = np.where(variance <= 15, informed / (1 + informed), 0)
    report.write_concept_figure(tmp_path / "concept.png", 30 - variance, variance, informed, goal)
    check_picture(tmp_path / "concept.png")
    assert any("1/(1 − λᵢ) = 1 + δᵢ²" in text for text in drawn_text)


def test_a_map_puts_each_colour_where_its_axes_say():
    setup = make_setup()
    nodes = setup.goal.nodes
    field = setup.mesh.points[nodes] @ [1000.0, 3000.0]
    scale = temperature_scale(setup, field)
    with plotting():
        plot, canvas = Fields(setup, nodes).figure({"": field}, scale).plots[0], Canvas(1200, 900)
        plot.draw(canvas)
    for x, y in (1, 1), (18, 0.5), (4, 4.5):
        column, row = plot.pixel_of(x, y).astype(int)
        expected = scale(np.array([x + 3.0 * y]))[0]
        np.testing.assert_allclose(canvas.pixels[row, column], expected, atol=3)


def test_a_curve_passes_where_the_ticks_say(monkeypatch):
    written, plot = {}, Plot(100, 100, 400, 300)
    monkeypatch.setattr(
        Canvas, "text", lambda _, x, y, text, *a, **k: written.update({text: (x, y)}) or (0, 0)
    )
    with plotting():
        plot.line([1, 3], [0.1, 0.5], color="#ff0000")
        plot.draw(canvas := Canvas(600, 500))
    column, row = round(written["2"][0]), round(written["0.3"][1])
    assert canvas.pixels[row, column].tolist() == [255, 0, 0, 255]
    assert canvas.pixels[row + 12, column].tolist() == [255, 255, 255, 255]


@pytest.mark.parametrize(
    ("low", "high", "texts"),
    [
        (-0.01, 0.21, ["0.0", "0.1", "0.2"]),
        (318.0001, 318.0022, ["318.001", "318.002"]),
        (-1e9, 1.1e9, ["−1×10⁹", "0", "1×10⁹"]),
        (1.49e7, 1.71e7, ["1.5×10⁷", "1.6×10⁷", "1.7×10⁷"]),
    ],
)
def test_ticks_have_the_digits_that_tell_them_apart(low, high, texts):
    assert [text for _, text in Axis(start=low, end=high).ticks(3)] == texts


def test_the_density_is_that_of_the_samples():
    x, values = density(np.random.default_rng(0).gumbel(320, 2, size=500_000))
    np.testing.assert_allclose(values, stats.gumbel_r.pdf(x, 320, 2), atol=0.004)


def test_pooled_noise_keeps_its_spread_and_a_faulty_sensor_is_shown():
    setup = make_setup(sensors=30, held_out=1)
    readings = make_run(setup, times=3000).readings
    assert np.nanstd(standard_residuals(readings)[1]) == pytest.approx(1, abs=0.03)
    readings.values[:, 17] += 2.0
    fit = Fit.of(readings)
    assert fit.ratio[17] == pytest.approx(np.hypot(2, 0.5) / 0.5, rel=0.02)
    assert sensors_to_show(setup.sensors, fit)[:2] == [29, 17]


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
print("matplotlib.figure" in sys.modules)
"""
    env = {"HOME": home, "XDG_CACHE_HOME": "", "XDG_CONFIG_HOME": "", "MPLCONFIGDIR": ""}
    done = run_python("-c", script, cwd=tmp_path, env=env)
    assert (done.stdout, done.stderr) == ("[]\nFalse\n", "")
    check_picture(tmp_path / "setup.png")
