"""The errors of a result against the dense joint Gaussian, and the limits that the docs promise."""

import json
from types import SimpleNamespace

import numpy as np
from cases import write_readings
from unknowns.dense_joint import DenseJoint, directions_of
from unknowns.random_cases import RandomCase

import goalbayes

LIMITS = {
    "mean": 1e-3,  # in posterior standard deviations
    "std": 2e-3,  # relative, as are the next two
    "prior_std": 2e-3,
    "information_gain": 2e-3,
    "eigenvalues": 1e-4,
    "predicted mean": 1e-3,
    "predicted std": 2e-3,
    "cross-validation": 2e-3,  # of the predicted RMS error
    "log_evidence": 1e-2,  # in nats
    "maxima": 5.0,  # in Monte Carlo standard errors
}
# A node that is held at a known temperature has a std of 0, apart from rounding. So an error is
# measured against at least this share of the noise.
LEAST_STD = 1e-4
# The eigenvalues of a goal are compared if its prior has a clear rank, with no singular value
# between these shares of the largest. Otherwise they depend on where its directions are cut.
CLEAR_RANK = 1e-11, 1e-4
DENSE_SAMPLES = 4000
HALF_WIDTH_95 = 1.959964


def random_case_errors(seed, folder, large=False):
    """The errors of `goalbayes.run` on a random case, and its result."""
    return errors_on_own_record(RandomCase(seed, large), folder)


def errors_on_own_record(case, folder):
    dense = DenseJoint(case.config, case.times)
    readings = case.with_gaps(dense.draw(case.generator))
    file = write_readings(folder / "readings.csv", dense.names, case.times, readings)
    result = goalbayes.run(case.config | {"data": {"file": file}}, write=False)
    return errors_of(result, dense, readings), result


def assert_within_limits(errors):
    assert {key: error for key, error in errors.items() if not error <= LIMITS[key[0]]} == {}


def errors_of(result, dense, readings):
    """The largest error of each kind in `LIMITS`, by that kind and the name of what has it."""
    assert set(result.goals) == set(dense.quantities)
    posterior, errors = dense.given(readings), {}
    for name, rows in dense.quantities.items():
        goal, facts, exact = result.goals[name], result.summary["goals"][name], posterior.of(rows)
        found = {}
        if goal.kind != "maximum_of":
            is_temperature = goal.unit in ("K", "degC")
            found |= marginal_errors(goal, exact, LEAST_STD * dense.noise.min() * is_temperature)
        if facts["maximum"]:
            found["maxima"] = maximum_error(goal, facts["maximum"], exact, dense.noise.min())
        if "eigenvalues" in facts:
            found |= spectrum_errors(facts, posterior, rows[0])
        errors |= {(kind, name): error for kind, error in found.items()}
    errors["log_evidence", ""] = abs(result.summary["log_evidence"] - posterior.log_evidence)
    return errors | prediction_errors(result, dense, readings)


def marginal_errors(goal, exact, least_std):
    def error(found, expected, scale):
        assert found.size == expected.size
        return np.max(np.abs(found.reshape(scale.shape) - expected) / np.maximum(scale, least_std))

    return {
        "mean": error(goal.mean, exact.mean, exact.std),
        "std": error(goal.std, exact.std, exact.std),
        "prior_std": error(goal.prior_std, exact.prior_std, exact.prior_std),
    }


def spectrum_errors(facts, posterior, rows):
    directions, sizes = directions_of(rows, CLEAR_RANK[0])
    if not len(sizes) or sizes[-1] < CLEAR_RANK[1] * sizes[0]:
        return {}
    remaining, listed = posterior.remaining(directions), facts["eigenvalues"]
    expected = np.pad(1 - remaining, (0, len(listed)))[: len(listed)]
    gain = -np.log(remaining).sum() / 2
    return {
        "eigenvalues": np.abs(listed - expected).max(initial=0.0),
        "information_gain": abs(facts["information_gain"] - gain) / max(gain, 1e-3),
    }


def sampled_maxima(mean, root):
    """(instants, samples)."""
    flat = root.reshape(mean.size, -1)
    if flat.shape[1] > flat.shape[0]:
        flat = np.linalg.qr(flat.T, mode="r").T
    white = np.random.default_rng(0).standard_normal((flat.shape[1], DENSE_SAMPLES))
    return (mean[..., None] + (flat @ white).reshape(*mean.shape, -1)).max(axis=1)


def maximum_error(goal, stated, exact, noise):
    """The largest deviation of a sampled figure, in standard errors of the two sets of samples."""
    # The product's samples come in opposite pairs, which at worst count as one.
    share = np.sqrt(2 / stated["samples"] + 1 / DENSE_SAMPLES)
    maxima = sampled_maxima(exact.mean, exact.root)

    def mean_error(found, samples):
        spread = np.maximum(samples.std(axis=-1), LEAST_STD * noise)
        return np.max(np.abs(found - samples.mean(axis=-1)) / (share * spread))

    def std_error(found, samples):
        squares = (samples - samples.mean(axis=-1, keepdims=True)) ** 2
        spread = np.maximum(squares.std(axis=-1), (LEAST_STD * noise) ** 2)
        return np.max(np.abs(found**2 - squares.mean(axis=-1)) / (share * spread))

    overall = maxima.max(axis=0)
    errors = [mean_error(stated["mean"], overall), std_error(stated["std"], overall)]
    if stated["threshold"] is not None:
        chances = np.array([stated["exceedance"], np.mean(overall > stated["threshold"])])
        spread = np.sqrt(max(chances.mean() * (1 - chances.mean()), share**2))
        errors.append(np.ptp(chances) / (share * spread))
    if goal.kind == "maximum_of":
        before = sampled_maxima(exact.prior_mean, exact.prior_root)
        errors += [mean_error(goal.mean.ravel(), maxima), std_error(goal.std.ravel(), maxima)]
        errors.append(std_error(goal.prior_std.ravel(), before))
    return max(errors)


def prediction_errors(result, dense, readings):
    """Each sensor as predicted from the others in use."""
    errors, predictions = {}, result.predictions
    scores = result.summary["held_out"] | result.summary["cross_validation"]
    for index, name in enumerate(dense.names):
        others = dense.used & (np.arange(len(dense.names)) != index)
        exact = dense.given(readings, others).of(dense.readings[:, index])
        std = np.hypot(exact.std, dense.noise[index])
        errors["predicted mean", name] = np.abs(
            (predictions.mean[:, index] - exact.mean) / std
        ).max()
        errors["predicted std", name] = np.abs(predictions.std[:, index] / std - 1).max()
        if name in scores:
            misses, read = readings[:, index] - exact.mean, ~np.isnan(readings[:, index])
            expected = np.sqrt([np.mean(misses[read] ** 2), np.mean(std[read] ** 2)])
            stated = [scores[name]["rms"], scores[name]["predicted_rms"]]
            errors["cross-validation", name] = np.abs(stated - expected).max() / expected[1]
    return errors


def other_record_errors(seed, folder, large=False):
    """The errors of a model that was built for one clock, on a record with another.

    That record is up to four times as long or short, and brings its own values for some inputs. For
    every third seed, the config is the paper's problem.
    """
    case = RandomCase(seed, large)
    if seed % 3 == 0 and not case.steady:
        case.make_initial_field_problem()
    return errors_on_other_record(case, folder)


def errors_on_other_record(case, folder):
    goalbayes.build(case.config, folder / "model")
    model = goalbayes.load_model(folder / "model" / "model.npz")
    times, inputs, config = case.other_record()
    dense = DenseJoint(config, times)
    readings = case.with_gaps(dense.draw(case.generator))
    result = model.infer(readings, times, inputs)
    for name in set(dense.quantities) - set(result.goals):
        assert any(f"no result for the goal {name!r}" in w for w in result.summary["warnings"])
        del dense.quantities[name]
    return errors_of(result, dense, readings), result


def synthetic_scores(seed):
    """For each goal and uncertain value, the share of the truth that lies in its 95% band."""
    case = RandomCase(seed)
    data = {"synthetic": {"seed": seed, "refine": 1}}
    result = goalbayes.run(case.config | {"data": data}, write=False)
    least_std, shares = LEAST_STD * result.predictions.noise_std.min(), {}
    for name, goal in result.goals.items():
        uncertain = goal.std > least_std * (goal.unit == "K")
        if uncertain.any():
            misses = np.abs(goal.truth - goal.mean)[uncertain] / goal.std[uncertain]
            shares[goal.kind, name] = np.mean(misses <= HALF_WIDTH_95)
    return shares


def read_folder(folder):
    """As much of a `Result` as `errors_of` needs, from its files."""
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))

    def columns(file):
        table = np.genfromtxt(folder / file, delimiter=",", names=True, ndmin=1)
        return {name: table[name] for name in table.dtype.names}

    goals = {
        name: SimpleNamespace(kind=facts["kind"], unit=facts["unit"], **columns(facts["file"]))
        for name, facts in summary["goals"].items()
    }
    predicted = columns("predictions.csv")
    shape = len(np.unique(predicted["time"])), -1
    predictions = SimpleNamespace(**{key: predicted[key].reshape(shape) for key in ("mean", "std")})
    return SimpleNamespace(summary=summary, goals=goals, predictions=predictions)
