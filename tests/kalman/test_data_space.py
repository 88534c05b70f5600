"""The smoother of short records against dense algebra, on seeded random systems."""

from dataclasses import replace

import numpy as np
import pytest
from kalman.dense_kalman import Dense, random_outputs, random_record, random_space
from kalman.test_smoother import assert_posterior
from numpy.testing import assert_allclose

from goalbayes.inference.data_space.smoother import DataSpaceSmoother, quickest_smoother
from goalbayes.inference.kalman import ModalSmoother, Query

PERIOD = 3
CLOCKS = {  # the ticks, and the share of the readings that is missing
    "whole": (np.arange(1, 30), 0.0),
    "from the start": (np.arange(30), 0.0),
    "late, with gaps": (np.array([4, 5, 5, *range(7, 30)]), 0.2),
    "unread": (np.arange(1, 30), 1.0),
}


@pytest.fixture(params=CLOCKS)
def case(request, monkeypatch):
    """None of the work may go to the filter, which has tests of its own."""
    monkeypatch.setattr("goalbayes.inference.data_space.smoother._FILTER_SLOWNESS", np.inf)
    monkeypatch.setattr(ModalSmoother, "__init__", None)
    rng, (ticks, missing) = np.random.default_rng(len(request.param)), CLOCKS[request.param]
    space = random_space(rng, 9, 3, 6)
    sensors = random_outputs(rng, space, 4)
    record = random_record(rng, space, sensors, 1.0 * PERIOD * ticks, 0.1, missing)
    record.values[:, 1] = np.nan
    return rng, space, record, DataSpaceSmoother(space, record, PERIOD), Dense(space, record, 120)


def test_its_posterior_and_its_checks_are_exact(case):
    rng, space, record, smoother, dense = case
    outputs, positions = random_outputs(rng, space, 5), PERIOD * np.array([0, 1, 1, 17, 40.0])
    queries = [Query(outputs, positions), Query(outputs.take([]), positions[3:4], covariance=True)]
    queries += [Query(outputs, positions[[index]], covariance=True) for index in (0, 1, 3, 4)]
    smoothed = smoother.smooth(queries)
    for query, answer in zip(queries, smoothed.answers, strict=True):
        rows = dense.rows(query.outputs, query.positions)
        assert_posterior(answer.mean, answer.variance, rows, dense)
        assert_allclose(answer.prior_variance, (rows**2).sum(axis=2), rtol=1e-7)
        if query.covariance:
            for root, exact in [(answer.root, rows[0] @ dense.root), (answer.prior_root, rows[0])]:
                assert_allclose(root @ root.T, exact @ exact.T, rtol=1e-6, atol=1e-9)
    variance = (smoothed.constants_root**2).sum(axis=1)
    assert_posterior(smoothed.constants_mean, variance, np.eye(6, len(dense.mean)), dense)
    assert smoothed.log_evidence == pytest.approx(dense.log_evidence, abs=1e-6)

    present = ~np.isnan(record.values)
    factor = np.linalg.cholesky(dense.forward @ dense.forward.T + np.eye(len(dense.values)))
    assert_allclose(smoother.innovations()[present], np.linalg.solve(factor, dense.values), 0, 1e-6)
    (mean, variance), rows = smoother.leave_one_out(), dense.rows(record.sensors, record.positions)
    for sensor in range(4):
        others = replace(record, values=np.where(np.arange(4) == sensor, np.nan, record.values))
        given = Dense(space, others, 120)
        assert_posterior(mean[:, sensor], variance[:, sensor], rows[:, sensor], given)


def test_its_draws_have_the_joint_posterior_covariance(case):
    (rng, space, _, smoother, dense), count = case, 4000
    query = Query(random_outputs(rng, space, 2), PERIOD * np.array([0, 1, 9, 10, 29, 38.0]))
    pieces = [values for *_, values in smoother.draw([query], count, rng, with_constants=True)]
    rows = np.vstack([np.eye(6, len(dense.mean)), *dense.rows(query.outputs, query.positions)])
    std = np.linalg.norm(rows @ dense.root, axis=1, keepdims=True)
    scaled, exact = np.vstack([np.vstack(each) for each in pieces]) / std, rows @ dense.root / std
    assert_allclose(scaled @ scaled.T / count, exact @ exact.T, atol=6 / np.sqrt(count))


def test_it_is_chosen_only_where_it_holds_and_leaves_the_rest_to_the_filter():
    rng = np.random.default_rng(0)
    space = random_space(rng, 300, 10, 4)
    record = random_record(rng, space, random_outputs(rng, space, 3), 2.0 * np.arange(1, 60), 1.0)
    smoother = quickest_smoother(space, record)
    assert isinstance(smoother, DataSpaceSmoother)
    for change in {"positions": record.positions + 0.1}, {"noise": 1e-4 * record.noise}:
        assert isinstance(smoother.with_record(replace(record, **change)), ModalSmoother)

    between, dense = Query(record.sensors, np.array([7.0, 30.5])), Dense(space, record)
    (answer,) = smoother.smooth([between], priors=False).answers
    rows = dense.rows(between.outputs, between.positions)
    assert_posterior(answer.mean, answer.variance, rows, dense)
