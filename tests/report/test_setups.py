"""The figure of the set-up, from real configs."""

from pathlib import Path

import numpy as np
import pytest
from launching import run_python
from mpi4py import MPI
from report.pages import check_picture
from report.parts import PARTS

from goalbayes import report
from goalbayes.case.case import load_case
from goalbayes.case.pictures import gather_setup
from goalbayes.config import load_config
from goalbayes.report.drawing.scenes import scenes_of
from goalbayes.report.figures.fields import Fields


def setup_of(name):
    config = load_config(PARTS[name], ()).config
    case = load_case(config, MPI.COMM_SELF, need_readings=False, for_inference=False)
    return gather_setup(case, name)


@pytest.mark.parametrize("name", PARTS)
def test_the_legend_names_all_that_is_on_the_part(tmp_path, drawn_text, name):
    report.write_setup_figure(tmp_path / "setup.png", setup_of(name))
    check_picture(tmp_path / "setup.png")
    expected = {"heating: core, 15 ± 6 W", "heating: foil, 1 W", "goal die", "goal spot", "core"}
    assert expected | {"block (goal bulk)", "contact: base | block, 0.0001 m² K/W"} <= drawn_text
    assert ({"axis", "Radius x (mm)"} <= drawn_text) == (name == "cylinder")


def test_a_heater_and_a_plates_faces_cover_their_boxes():
    setup = setup_of("plate")
    (scene,) = scenes_of(setup.mesh, (4.0, 4.0))
    assert scene.covers(setup.heaters[0].part).mean() == pytest.approx(7 * 2 / 600, rel=0.03)
    assert scene.covers(setup.boundaries[1].part).mean() == pytest.approx(12 / 20, rel=0.01)


def test_a_curve_jumps_at_a_contact():
    setup = setup_of("rod")
    field = np.zeros(len(setup.mesh.points))
    field[setup.goal.nodes] = 1.0
    x, values = Fields(setup).curve(field)
    (gap,) = np.flatnonzero(np.isnan(x))
    np.testing.assert_allclose(x[[gap - 1, gap + 1]], 4.0)
    assert (values[:gap] == 1).all()
    assert (values[gap + 1 :] == 0).all()


def test_a_large_mesh_is_reduced_by_each_rank_and_looks_the_same():
    done = run_python(Path(__file__).with_name("reduced_job.py"), ranks=3)
    assert done.stdout.strip() == "checked"
