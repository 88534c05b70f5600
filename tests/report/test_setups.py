"""The figure of the set-up, from real configs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from instruments import dense_rig
from launching import run_python
from mpi4py import MPI
from report.made_up import make_setup
from report.pages import check_picture, colours_at
from report.parts import PARTS

from goalbayes import report
from goalbayes.case.loading import load_case
from goalbayes.case.pictures.setup import gather_setup
from goalbayes.config import load_config
from goalbayes.report.drawing.solid import solid_views
from goalbayes.report.drawing.style import plotting
from goalbayes.report.figures.fields import Fields
from goalbayes.report.figures.setup_figure import setup_figure


def setup_of(source):
    config = load_config(source, ()).config
    case = load_case(config, MPI.COMM_SELF, need_readings=False, for_inference=False)
    return gather_setup(case, "part")


@pytest.mark.parametrize("name", PARTS)
def test_the_legend_names_all_that_is_on_the_part(tmp_path, drawn_text, name):
    report.write_setup_figure(tmp_path / "setup.png", setup_of(PARTS[name]))
    check_picture(tmp_path / "setup.png")
    expected = {"heating: core, 15 ± 6 W", "heating: foil, 1 W", "goal die", "goal spot", "core"}
    assert expected | {"block (goal bulk)", "contact: base | block, 0.0001 m² K/W"} <= drawn_text
    assert ("Radius x (mm)" in drawn_text) == (name == "cylinder")


def test_a_heater_and_a_plates_faces_cover_their_boxes():
    places = np.stack(np.meshgrid(np.arange(1, 29, 0.1), np.arange(0.5, 19, 0.1)), -1).reshape(
        -1, 2
    )
    with plotting():
        colours = colours_at(setup_figure(replace(setup_of(PARTS["plate"]), goals=[])), places)
    for colour, box in ("#ed8559", [(5, 1), (12, 3)]), ("#f59a3c", [(1, 8), (29, 19)]):
        painted = places[np.abs(colours - list(bytes.fromhex(colour[1:]))).max(axis=1) < 4]
        np.testing.assert_allclose([painted.min(axis=0), painted.max(axis=0)], box, atol=0.9)


def test_a_heater_covers_its_box_on_the_face_of_a_solid():
    setup = setup_of(PARTS["solid"])
    view, (core,) = solid_views(setup)[0], setup.features_of("source")
    corners = view.places(np.array([[5, 1, 20], [12, 1, 20], [5, 3, 20]]) / 1000)
    area = abs(np.linalg.det(corners[1:] - corners[0]))
    assert view.covers(core).sum() == pytest.approx(area, rel=0.03)


def test_a_boundary_is_cut_at_its_box():
    with plotting():
        lines = setup_figure(make_setup()).axes[0].lines
    (x,) = (line.get_xdata() for line in lines if line.get_color() == "#f59a3c")
    np.testing.assert_allclose([np.nanmin(x), np.nanmax(x)], [2, 10])


def test_a_curve_jumps_at_a_contact():
    setup = setup_of(PARTS["rod"])
    field = np.zeros(len(setup.mesh.points))
    field[setup.goals[0].nodes] = 1.0
    x, values = Fields(setup).curve(field)
    (gap,) = np.flatnonzero(np.isnan(x))
    np.testing.assert_allclose(x[[gap - 1, gap + 1]], 4.0)
    assert (values[:gap] == 1).all()
    assert (values[gap + 1 :] == 0).all()


def test_a_large_mesh_is_reduced_by_each_rank_and_looks_the_same():
    done = run_python(Path(__file__).with_name("reduced_job.py"), ranks=3)
    assert done.stdout.strip() == "checked"


def test_lumps_beside_a_mesh_and_alone(tmp_path, drawn_text):
    rig = dense_rig.config()
    alone = {
        "lumps": {"case": rig["lumps"]["case"] | {"capacity": {"mean": 9, "std": 2}}},
        "heaters": {"chip": {"lump": "case", "power": 1.5}},
        "sensors": {"noise_std": 0.1, "points": {"probe": "case"}},
        **{key: rig[key] for key in ("temperature_unit", "time", "prior")},
    }
    for config in rig, alone:
        report.write_setup_figure(tmp_path / "setup.png", setup_of(config))
        check_picture(tmp_path / "setup.png")
    assert {"link: b.right to block, 0.2 W/K", "mid", "end"} <= drawn_text
    assert {"9 ± 2 J/K", "heating: chip, 1.5 W", "sensor: probe", "ambient, 18 °C"} <= drawn_text
