"""Numbers as the pages state them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from goalbayes.report.text import wording

seeded = settings(derandomize=True, deadline=None)


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (324.5678, 1.234, "324.6"),
        (324.5678, 0.0312, "324.568"),
        (324.5678, 45.0, "325"),
        (8.5312e-6, 9.9e-7, "8.53e-6"),
        (-9.999e-6, 3e-6, "−1.00e-5"),
        (4164.0, 980.0, "4160"),
        (324.5678, 0.0996, "324.57"),
        (-0.004, 2.0, "0.0"),
        (-3.26, 2.0, "−3.3"),
        (318.0, 2e-8, "318.0000"),
        (318.25, 0.0, "318.25"),
    ],
)
def test_a_value_is_rounded_against_its_uncertainty(value, uncertainty, text):
    assert wording.rounded(value, uncertainty) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (0.01234, "0.012"), (1234.5, "1234"), (2.14e-8, "2.1×10⁻⁸"), (np.inf, "∞")],
)
def test_significant_digits(value, text):
    assert wording.significant(value) == text


@pytest.mark.parametrize(
    ("hits", "text"),
    [(0, "below 0.06%"), (1, "0.01%"), (335, "3.4%"), (5000, "50%"), (10_000, "above 99.94%")],
)
def test_a_chance_from_ten_thousand_samples(hits, text):
    share = hits / 10_000
    assert wording.chance(share, np.sqrt(share * (1 - share) / 10_000), 10_000) == text


@seeded
@given(st.integers(1, 10**7), st.integers(0, 10**7) | st.integers(0, 5), st.booleans())
def test_a_sampled_chance_is_never_certain(samples, hits, mirrored):
    share = min(hits, samples) / samples
    share = 1 - share if mirrored else share
    text = wording.chance(share, np.sqrt(share * (1 - share) / samples), samples)
    stated = float(re.search(r"[\d.]+", text)[0]) / 100
    assert 0 < stated < 1
    if share in (0, 1):
        # Were the truth at the bound, pairs all on one side would be a 1 in 20 event at most.
        assert (stated if share else 1 - stated) ** max(samples // 2, 1) <= 0.05 + 1e-9
    else:
        assert abs(stated - share) <= 0.5 * min(share, 1 - share) + 1e-12


def test_units_follow_the_scale():
    lengths = [wording.length_unit(np.array([[5.0], [5 + size]])).name for size in (2e-5, 0.02, 2)]
    assert lengths == ["µm", "mm", "m"]
    durations = list(map(wording.duration, (0, 2e-4, 0.05, 32, 86400, 2592000)))
    assert durations == ["0 s", "200 µs", "50 ms", "32 s", "24 h", "30 d"]


def test_long_names_keep_both_ends():
    assert wording.shortened("thermocouple\nnumber 17", 11) == "therm…er 17"
