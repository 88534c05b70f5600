"""`--set` on named goals, heaters, contacts and uncertain values."""

import pytest
from launching import ROOT

from goalbayes import InputError
from goalbayes.config import load_config
from goalbayes.config.overrides import apply_override
from goalbayes.config.tree import tree_from_python


@pytest.mark.parametrize(
    ("before", "override", "after"),
    [
        ({"prior": {"gamma": 1}}, "prior.std=2", {"prior": {"std": "2"}}),
        (
            {"goals": {"a": {"region": "x"}}},
            "goals.a.mean_of=y",
            {"goals": {"a": {"mean_of": "y"}}},
        ),
        (
            {"heaters": {"a": {"region": "x"}}},
            "heaters.a.where=y",
            {"heaters": {"a": {"where": "y"}}},
        ),
        ({}, "contacts[0].resistance=2", {"contacts": [{"resistance": "2"}]}),
        ({"flux": 7}, "flux.std=5", {"flux": {"mean": 7, "std": "5"}}),
        ({"flux": [[0, 7]]}, "flux.std=5", {"flux": {"mean": [[0, 7]], "std": "5"}}),
        ({"flux": {"mean": 7, "std": 1}}, "flux.std=5", {"flux": {"mean": 7, "std": "5"}}),
        ({"time": "steady"}, "time.step=1", {"time": {"step": "1"}}),
        ({"time": {"step": 1}}, "time=steady", {"time": "steady"}),
    ],
)
def test_what_an_override_keeps_and_drops(before, override, after):
    assert apply_override(tree_from_python(before, "config"), override).plain() == after


def test_a_std_on_a_value_that_cannot_be_uncertain_is_refused_by_name():
    with pytest.raises(InputError, match=r"time\.step: must be a number"):
        load_config(ROOT / "configs" / "cpu_cooling.yaml", ["time.step.std=1"])
