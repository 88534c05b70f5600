"""What a config's mesh and contacts refuse, and where they say the fault lies."""

from mpi4py import MPI  # isort: skip

import pytest
from mesh.spatial_checks import MESHES

from goalbayes.case.meshing import make_domain
from goalbayes.config import LayeredMesh, load_config
from goalbayes.errors import InputError
from goalbayes.heat.fem.geometry import Geometry
from goalbayes.heat.mesh import Slab, layered_domain

LAYER = {"name": "cpu", "height": 1.0, "cells": 4}
ROD = {"layers": [LAYER]}
PLATE = ROD | {"width": 1.0, "cells": 2}
BLOCK = PLATE | {"depth": 1.0, "depth_cells": 2}


def domain_of(mesh):
    config = {
        "mesh": mesh,
        "materials": {"cpu": {"conductivity": 1.0, "diffusivity": 1.0}},
        "time": {"step": 1.0, "end": 1.0},
        "sensors": {"noise_std": 1.0, "points": {"a": [0.0] * (1 + ("width" in mesh))}},
        "prior": {"mean": 0.0, "std": 1.0, "correlation_length": 1.0},
        "goal": {"mean_of": "cpu"},
    }
    return make_domain(load_config(config, []).config, MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("mesh", "key", "message"),
    [
        (PLATE | {"area": 1.0}, "area", "not for a 2-D mesh. Give thickness"),
        (ROD | {"perimeter": 1.0, "axisymmetric": True}, "perimeter", "an axisymmetric 1-D"),
        (ROD | {"thickness": 1.0}, "thickness", "Give area and perimeter"),
        (PLATE | {"thickness": 1.0, "axisymmetric": True}, "thickness", "Remove it"),
        (BLOCK | {"axisymmetric": True}, "axisymmetric", "this one is 3-D"),
        (ROD | {"axisymmetric": "y"}, "axisymmetric", "true or false"),
        (PLATE | {"spherical": True}, "spherical", "this one is 2-D"),
        (ROD | {"spherical": True, "area": 1.0}, "area", "not for a spherical mesh"),
        (ROD | {"spherical": True, "axisymmetric": True}, "axisymmetric", "not for a spherical"),
        ({"layers": [LAYER | {"width": 1.0}]}, "width", "needs mesh.width"),
        (BLOCK | {"layers": [LAYER | {"offset": 0.1}]}, "offset", r"must be \[x, z\]"),
        (
            PLATE | {"layers": [LAYER, LAYER | {"name": "b", "offset": 1.0}]},
            "layers[1]",
            "does not rest",
        ),
        (PLATE | {"layers": [LAYER | {"inlays": {"v": [{"x": [0.5, 2]}]}}]}, "x", "must be a part"),
        (ROD | {"max_nodes": 100}, "max_nodes", "needs refine: auto"),
        ({"layers": [{"name": "cpu", "height": 1.0}]}, "cells", "required"),
        (ROD | {"inner_radius": 0.1}, "inner_radius", "needs axisymmetric"),
        ({"layers": [LAYER | {"cells": 1, "grading": 2}]}, "grading", "at least 2 cells"),
        ({"layers": [LAYER | {"grading": 1e-300}]}, "mesh", "too thin.* grading closer to 1"),
        (ROD | {"axisymmetric": True, "inner_radius": 1e12}, "mesh", "too thin"),
        ({"file": str(MESHES / "block.msh"), "thickness": 1.0}, "thickness", "a 3-D mesh"),
    ],
)
def test_nonsense_is_refused(mesh, key, message):
    with pytest.raises(InputError, match=message) as info:
        domain_of(mesh)
    assert key in info.value.key or f"{key}:" in str(info.value)


def test_axisymmetric_elements_are_not_taken_as_flat_unasked(tmp_path):
    text = "*NODE\n1,1,0\n2,2,0\n3,2,1\n*ELEMENT, TYPE=DCAX3, ELSET=cpu\n1,1,2,3\n"
    (tmp_path / "a.inp").write_text(text)
    mesh = {"file": str(tmp_path / "a.inp")}
    with pytest.raises(InputError, match=r"Set mesh\.axisymmetric: true"):
        domain_of(mesh)
    assert domain_of(mesh | {"axisymmetric": True}).geometry.axisymmetric
    assert not domain_of(mesh | {"thickness": 1.0}).geometry.axisymmetric


def test_an_uncertain_height_is_meshed_at_its_mean():
    domain = domain_of({"layers": [LAYER | {"height": {"mean": 2.0, "std": 0.5}}]})
    assert domain.bounds.tolist() == [[0, 2]]


def test_a_negative_radius_is_refused():
    straddling = layered_domain(MPI.COMM_SELF, [Slab("a", 2.0, 2)], first_x=-1.0)
    with pytest.raises(InputError, match="reaches x = -1 m"):
        straddling.with_geometry(Geometry(axisymmetric=True))


def test_defaults_stay_out_of_a_checkpoints_fingerprint():
    spelled_out = {"layers": [LAYER | {"grading": 1}], "axisymmetric": "false", "inner_radius": 0}
    assert LayeredMesh(**spelled_out).model_dump(exclude_defaults=True) == {"layers": (LAYER,)}
