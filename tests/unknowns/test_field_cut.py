"""A field that varies in time, cut to the directions that matter, against the dense solution."""

import pytest
from unknowns.comparing import assert_within_limits, errors_on_other_record
from unknowns.random_cases import RandomCase

import goalbayes
from goalbayes.case.reduced import field_cut


@pytest.mark.parametrize("seed", [44, 67, 105])
def test_a_saved_model_with_a_cut_field(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(field_cut, "_FEW_DIRECTIONS", 0)
    assert_within_limits(errors_on_other_record(RandomCase(seed), tmp_path)[0])
    unknowns = goalbayes.load_model(tmp_path / "model" / "model.npz").reduced.unknowns
    (field,) = (unknown for unknown in unknowns if unknown.cut_effect is not None)
    assert field.cut_effect.shape[1] > field.width
