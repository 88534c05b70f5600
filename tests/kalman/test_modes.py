"""The stepper of scalar modes, against the plain recursion and against the exact solution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from goalbayes.heat.physics import Signal
from goalbayes.heat.stepping import modes
from goalbayes.heat.stepping.timing import Scheme


@pytest.mark.parametrize("name", ["backward-euler", "sdirk2"])
def test_jumping_over_steps_equals_taking_them(name):
    rng, scheme = np.random.default_rng(0), Scheme(name, 0.1)
    rates, gains = np.append(0.0, np.geomspace(1e-12, 1e5, 300)), rng.normal(size=(301, 2))
    signals = [Signal(np.array([0, 3, 3.02, 3.04, 47.77]), rng.normal(size=5)), Signal.constant(2)]
    states = [rng.normal(size=301)]
    for step in range(1000):

        def stage(state, fraction, step=step):
            load = gains @ [signal((step + fraction) * scheme.step) for signal in signals]
            return (state + scheme.shift * load) / (1 + scheme.shift * rates)

        states.append(scheme.advance(stage, states[-1]))
    stepper = modes.ModeStepper(scheme, rates, gains)
    for steps in (np.arange(1001), np.arange(0, 1000, 3), [7, 999], [31, 32, 600], [0], []):
        steps = np.array(steps, dtype=int)
        for first in (0, steps.min(initial=20)):
            found = np.vstack(list(stepper.history(states[first], first, steps, signals)))
            assert_allclose(found, np.array(states)[steps], rtol=1e-9, atol=1e-9)


def test_ten_decades_of_time_cost_only_their_instants():
    scheme, rates = Scheme("sdirk2", 1e-8), np.geomspace(1e-3, 1e6, 40)
    steps = np.geomspace(100, 1e11, 60).astype(np.int64)
    ramp = Signal(np.array([0, 2e3]), np.array([1, 1 + 2e3]))
    times = scheme.step * steps[:, None]
    risen = -np.expm1(-rates * times) / rates
    exact = risen + (times - risen) / rates
    assert_allclose(modes.response(scheme, steps, rates, ramp), exact, rtol=1e-5)
