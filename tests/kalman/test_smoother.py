"""The filter and smoother against dense algebra, on seeded random systems."""

from dataclasses import replace

import numpy as np
import pytest
from kalman.dense_kalman import Dense, random_outputs, random_record, random_space
from numpy.testing import assert_allclose

from goalbayes.inference.kalman import Filter, ModalSmoother, Query, plan, sweep

CLOCKS = {
    "regular": lambda rng: np.arange(120.0),
    "jittered": lambda rng: np.sort(np.arange(1, 90) + rng.uniform(-0.6, 0.6, 89)),
    "crowded": lambda rng: np.sort(rng.integers(0, 40, 150) / 8),
    "sparse": lambda rng: np.array([3.0, 3.0, 4.5, 290.0, 290.25]),
    "thirds": lambda rng: np.arange(1, 200) * 0.1 / 0.3,
    "steady": lambda rng: np.zeros(70),
    "empty": lambda rng: np.zeros(0),
}
SIZES = [(7, 2, 6), (5, 0, 5), (0, 2, 4), (4, 2, 0), (0, 0, 4), (0, 0, 0)]


def case(clock, sizes=SIZES[0], noise=0.1, seed=0):
    rng = np.random.default_rng([seed, list(CLOCKS).index(clock), *sizes])
    space = random_space(rng, *sizes)
    twins = random_outputs(rng, space, 3).take([0, 1, 2, 2])
    missing = 0.0 if clock in ("regular", "thirds") else 0.2
    return rng, space, random_record(rng, space, twins, CLOCKS[clock](rng), noise, missing)


def assert_posterior(mean, variance, rows, dense, tolerance=1e-5):
    std = np.linalg.norm(rows @ dense.root, axis=-1)
    assert (np.abs(mean - rows @ dense.mean) <= tolerance * std + 1e-12).all()
    assert_allclose(np.sqrt(variance), std, rtol=tolerance, atol=1e-12)


@pytest.mark.parametrize(
    ("clock", "sizes"),
    [(clock, SIZES[0]) for clock in CLOCKS]
    + [(clock, sizes) for clock in ("jittered", "steady") for sizes in SIZES[1:]],
)
def test_the_smoother_is_exact(loops, clock, sizes):
    rng, space, record = case(clock, sizes)
    last = record.positions.max(initial=0) + 20
    anywhere = np.sort([0, 0.3, 1, *rng.uniform(0, last, 9), last])
    few, many = (
        random_outputs(rng, space, 2),
        random_outputs(rng, space, 15 if sizes[2] < 6 else 260),
    )
    queries = [
        Query(record.sensors, record.positions),
        Query(few, anywhere),
        Query(many, anywhere),
        Query(few, anywhere[5:6], covariance=True),
        Query(many, anywhere[1:2], covariance=True),
        Query(many, anywhere, variances=False),
    ]
    smoothed, dense = ModalSmoother(space, record).smooth(queries), Dense(space, record, last)
    for query, answer in zip(queries[:-1], smoothed.answers, strict=False):
        rows = dense.rows(query.outputs, query.positions)
        assert_posterior(answer.mean, answer.variance, rows, dense)
        assert_allclose(answer.prior_variance, (rows**2).sum(axis=2), rtol=1e-7, atol=1e-20)
        if query.covariance:
            for root, exact in [(answer.root, rows[0] @ dense.root), (answer.prior_root, rows[0])]:
                assert_allclose(root @ root.T, exact @ exact.T, rtol=1e-6, atol=1e-9)
    assert_allclose(smoothed.answers[-1].mean, smoothed.answers[2].mean)

    constants = np.eye(sizes[2], len(dense.mean))
    variance = (smoothed.constants_root**2).sum(axis=1)
    assert_posterior(smoothed.constants_mean, variance, constants, dense)
    assert smoothed.count == len(dense.values)
    assert smoothed.chi_square == pytest.approx(dense.chi_square, abs=1e-6)
    assert smoothed.log_evidence == pytest.approx(dense.log_evidence, abs=1e-6)
    assert ModalSmoother(space, record).log_evidence() == pytest.approx(
        dense.log_evidence, abs=1e-6
    )


@pytest.mark.parametrize(
    ("clock", "sizes"),
    [
        ("regular", SIZES[0]),
        ("crowded", SIZES[1]),
        ("jittered", SIZES[2]),
        ("steady", SIZES[3]),
        ("jittered", (25, 2, 6)),
        ("thirds", (45, 1, 6)),
        ("jittered", (25, 0, 6)),
    ],
)
def test_the_checks_of_a_record_are_exact(clock, sizes):
    rng, space, record = case(clock, sizes)
    if clock == "jittered":
        record.values[:, 1] = np.nan
    dense, present = Dense(space, record), ~np.isnan(record.values)
    covariance = dense.forward @ dense.forward.T + np.eye(len(dense.values))

    found, log_std = ModalSmoother(space, record).predictive()
    assert (np.isnan(found) == ~present).all()
    factor = np.linalg.cholesky(covariance)
    assert_allclose(found[present], np.linalg.solve(factor, dense.values), atol=1e-6)
    assert_allclose((np.exp(log_std) / record.noise)[present], factor.diagonal(), rtol=1e-6)

    shapes = rng.normal(size=(*present.shape, 3))
    whitened = (shapes / record.noise[:, None])[present]
    score, information = ModalSmoother(space, record).regress(shapes)
    assert_allclose(score, whitened.T @ np.linalg.solve(covariance, dense.values), atol=1e-4)
    assert_allclose(information, whitened.T @ np.linalg.solve(covariance, whitened), atol=1e-4)

    mean, variance = ModalSmoother(space, record).leave_one_out()
    rows = dense.rows(record.sensors, record.positions)
    for sensor in range(4):
        others = replace(record, values=np.where(np.arange(4) == sensor, np.nan, record.values))
        assert_posterior(
            mean[:, sensor], variance[:, sensor], rows[:, sensor], Dense(space, others)
        )


@pytest.mark.parametrize("clock", ["regular", "jittered", "sparse"])
def test_draws_have_the_joint_posterior_covariance(clock):
    rng, space, record = case(clock)
    last, count = record.positions[-1] + 9, 4000
    positions = np.sort([0, 0.5, *rng.uniform(0, last, 10), last])
    queries = [
        Query(random_outputs(rng, space, 2), positions),
        Query(random_outputs(rng, space, 11), positions[::3]),
        Query(record.sensors, positions[4:5]),
    ]
    draws = [np.full((len(q.positions), len(q.outputs), count), np.nan) for q in queries]
    for index, part, values in ModalSmoother(space, record).draw(queries, count, rng):
        draws[index][part] = values
    dense = Dense(space, record, last)
    for query, values in zip(queries, draws, strict=True):
        root = np.concatenate(dense.rows(query.outputs, query.positions)) @ dense.root
        std = np.linalg.norm(root, axis=1, keepdims=True)
        scaled, exact = values.reshape(-1, count) / std, root / std
        assert_allclose(scaled @ scaled.T / count, exact @ exact.T, atol=6 / np.sqrt(count))


@pytest.fixture
def small_blocks(monkeypatch):
    """Lets a record that dense algebra can check take every path of a very long one."""
    monkeypatch.setattr(plan, "_EVENTS", 5)
    monkeypatch.setattr(sweep, "_TAPE_BYTES", 20_000)


def settling_case(noise, processes=1):
    rng = np.random.default_rng(processes)
    space = random_space(rng, 6, processes, 9)
    space = replace(space, decay=np.linspace(-0.3, 0.6, 6), persistence=np.full(processes, 0.7))
    twins = random_outputs(rng, space, 2).take([0, 1, 1])
    record = random_record(rng, space, twins, np.arange(1, 700) / 2, noise)
    record.values[400:403, 1] = np.nan
    return rng, space, record


@pytest.mark.parametrize(("noise", "processes"), [(0.3, 1), (3e-4, 1), (0.3, 0)])
def test_a_long_record_reuses_gains_and_drops_constants(loops, small_blocks, noise, processes):
    rng, space, record = settling_case(noise, processes)
    blocks = list(sweep.Sweep(plan.BlockPlan(space, record)).forward())
    assert len({id(block.gain) for block in blocks}) < len(blocks) / 3 or not processes
    assert processes or len(blocks[-2].gain.root) <= 1 < len(blocks[0].gain.root)

    queries = [
        Query(random_outputs(rng, space, 2), record.positions),
        Query(random_outputs(rng, space, 1), record.positions),
        Query(random_outputs(rng, space, 9), np.arange(400.0)),
    ]
    smoothed, dense = ModalSmoother(space, record).smooth(queries), Dense(space, record, 400)
    for query, answer in zip(queries, smoothed.answers, strict=True):
        rows = dense.rows(query.outputs, query.positions)
        assert_posterior(answer.mean, answer.variance, rows, dense)
        assert_allclose(answer.prior_variance, (rows**2).sum(axis=2), rtol=1e-7, atol=1e-20)
    variance = (smoothed.constants_root**2).sum(axis=1)
    assert_posterior(smoothed.constants_mean, variance, np.eye(9, len(dense.mean)), dense)
    assert smoothed.log_evidence == pytest.approx(dense.log_evidence, abs=1e-4)
    errors = ModalSmoother(space, record).innovations()
    assert np.nansum(errors**2) == pytest.approx(dense.chi_square, abs=1e-3)


def test_draws_of_a_long_record_have_its_variance(small_blocks):
    rng, space, record = settling_case(0.3)
    query, count = Query(random_outputs(rng, space, 1), record.positions), 200
    draws = np.full((len(query.positions), 1, count), np.nan)
    for _, part, values in ModalSmoother(space, record).draw([query], count, rng):
        draws[part] = values
    ratio = (draws**2).mean(axis=2) / ModalSmoother(space, record).smooth([query]).answers[
        0
    ].variance
    assert_allclose(ratio, 1, atol=5 * np.sqrt(2 / count))
    assert ratio.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_any_shape_of_system_is_smoothed_and_tracked_exactly(loops, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(plan, "_EVENTS", int(rng.choice([1, 3, 256])))
    monkeypatch.setattr(plan, "_LONG_ROOT", seed % 2 * 64)
    monkeypatch.setattr(plan, "_OPENING", 2)
    modes, processes, constants, sensors = map(
        rng.choice, ([1, 8, 21], [0, 1, 5], [1, 20, 140], [1, 9, 19])
    )
    space = random_space(rng, modes, processes, constants)
    drives = (rng.random((modes, 1)) < rng.choice([0, 0.5, 1])) & (rng.random(processes) < 0.7)
    space = replace(space, from_start=drives * space.from_start, from_end=drives * space.from_end)
    outputs = random_outputs(rng, space, sensors)
    if seed % 2:
        outputs = replace(outputs, constants=rng.normal(size=outputs.constants.shape))
    record = random_record(rng, space, outputs, np.geomspace(0.1, 50, 20), 0.03, missing=0.2)
    smoother, dense = ModalSmoother(space, record), Dense(space, record)
    (answer,) = smoother.smooth([Query(outputs, record.positions)]).answers
    rows = dense.rows(outputs, record.positions)
    assert_posterior(answer.mean, answer.variance, rows, dense)
    assert smoother.log_evidence() == pytest.approx(dense.log_evidence, abs=1e-6)

    follower = Filter(space, outputs, record.noise, outputs)
    belief = follower.start()
    for position, values in zip(record.positions, record.values, strict=True):
        update = follower.update(belief, position, values)
        belief = follower.restored(follower.stored(update.belief))
    assert_posterior(update.mean, update.variance, rows[-1], dense)

    read = ~np.isnan(values)
    precision = np.linalg.inv(dense.forward @ dense.forward.T + np.eye(len(dense.values)))
    residuals = precision @ dense.values / np.sqrt(precision.diagonal())
    assert_allclose(update.residuals[read], residuals[len(residuals) - read.sum() :], atol=1e-5)
