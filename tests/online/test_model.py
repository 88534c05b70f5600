"""`Model` from Python, and its file."""

import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from cases import assert_matches, read_result, rod
from launching import ROOT

import goalbayes
from goalbayes import InputError

VERSION_1 = ROOT / "tests" / "data" / "model_v1"


def test_complete_records_take_the_rank_r_map(saved):
    expected = goalbayes.solve(goalbayes.heat_problem(saved.config), rank=4)
    record = saved.records[0]
    np.testing.assert_allclose(saved.model.mean(record), expected.mean(record.ravel()), atol=1e-3)
    np.testing.assert_allclose(saved.model.std(), expected.std(), rtol=1e-4)
    np.testing.assert_array_equal(saved.model.std(record), saved.model.std())


def test_batches_mix_complete_and_incomplete_records(saved):
    records = saved.records.copy()
    records[[1, 4], :, 0] = records[2, 30:] = records[3, 5, saved.names.index("s5")] = np.nan
    given = records.copy()
    expected = np.array([saved.model.infer(record).mean_low_rank for record in records])
    np.testing.assert_allclose(saved.model.mean(records), expected, rtol=1e-12)
    np.testing.assert_allclose(saved.model.mean(records[2]), expected[2], rtol=1e-12)
    np.testing.assert_array_equal(records, given)
    # A gap in a sensor that is held out changes nothing.
    np.testing.assert_allclose(expected[3], saved.model.mean(saved.records[3]), rtol=1e-12)

    nested = saved.model.mean(records.reshape(2, 3, *records.shape[1:]))
    np.testing.assert_allclose(nested, expected.reshape(2, 3, -1), rtol=1e-12)
    np.testing.assert_allclose(saved.model.mean(records[:, :30])[2], expected[2], rtol=1e-12)
    masked = np.ma.array(np.nan_to_num(records), mask=np.isnan(records))
    np.testing.assert_allclose(saved.model.mean(masked), expected, rtol=1e-12)
    assert saved.model.mean(records[:0]).shape == (0, expected.shape[1])


def test_rank_zero_still_sees_gaps(tmp_path):
    goalbayes.build(rod(solver={"rank": 0}, data=None), tmp_path)
    model, record = goalbayes.load_model(tmp_path / "model.npz"), np.full((40, 3), 302.0)
    np.testing.assert_array_equal(model.mean(record), 300.0)
    np.testing.assert_allclose(model.mean(record[:9]), model.infer(record[:9]).mean)
    assert model.mean(record[:9]).max() > 301


def test_wrong_arrays_are_refused(saved):
    record, model = saved.records[0], saved.model
    for wrong in (record.T, record.ravel(), record[:, :5], 318.0):
        with pytest.raises(InputError, match="the model has 6 sensors"):
            model.mean(wrong)
    with pytest.raises(InputError, match="the model has 60 times and 6 sensors"):
        replace(model, reduced=None).mean(np.vstack([record, record]))
    for times, words in ([0.1], "shape"), (-model.times, "from 0"), (model.times[::-1], "increase"):
        with pytest.raises(InputError, match=words):
            model.infer(record, times)
    with pytest.raises(InputError, match="no input 'fan'"):
        model.infer(record, inputs={"fan": 1.0})
    with pytest.raises(InputError, match="one record"):
        model.infer(saved.records)
    with pytest.raises(InputError, match="real numbers"):
        model.mean(np.full(record.shape, "warm"))
    records = saved.records.copy()
    records[2, 1, 3] = np.inf
    with pytest.raises(InputError, match=r"'s4' at 0\.004 s in record 2 is infinite"):
        model.mean(records)
    with pytest.raises(InputError, match="infinite"):
        model.infer(records[2])


def test_model_can_be_sent_to_other_processes(saved):
    copy, record = pickle.loads(pickle.dumps(saved.model)), saved.records[0]
    np.testing.assert_allclose(copy.mean(record), saved.model.mean(record), rtol=1e-14)


@pytest.mark.parametrize("name", ["complete", "gaps"])
def test_version_1_keeps_its_answers(name, command, tmp_path):
    command("infer", VERSION_1 / "model.npz", VERSION_1 / f"{name}.csv", "--out", tmp_path)
    result = read_result(tmp_path)
    expected = json.loads((VERSION_1 / "expected.json").read_text())[name]
    arrays = {key: np.array(expected[key]) for key in ("mean", "std", "prior_std")}
    assert_matches(result, type(result)(**arrays), spectrum=False)
    np.testing.assert_allclose(result.mean_low_rank, result.mean, atol=0.02)
    summary = result.summary
    assert summary["information_gain"] == pytest.approx(expected["information_gain"], rel=1e-4)
    assert summary["maximum"]["mean"] == pytest.approx(expected["maximum"], abs=0.03)
    assert summary["maximum"]["exceedance"] == pytest.approx(expected["exceedance"], abs=0.01)
    assert summary["validation"]["spare"] == pytest.approx(expected["spare"], rel=1e-3)


def stored(path):
    with np.load(path) as file:
        arrays = dict(file)
    return arrays, json.loads(arrays.pop("header").tobytes())


def edited(path, edit):
    arrays, header = stored(VERSION_1 / "model.npz")
    edit(arrays, header)
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


def test_manual_names_all_that_a_model_holds(saved):
    arrays, header = stored(saved.path)
    manual = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    names = {name.split(".")[0] for name in (*arrays, *header, *header["settings"])}
    assert [name for name in names | set(header["reduced"]) if f"`{name}`" not in manual] == []


def test_additions_to_the_format_are_ignored(tmp_path):
    def add(arrays, header):
        arrays["novel"] = np.ones(3)
        header["novel"] = header["settings"]["novel"] = 1

    model = goalbayes.load_model(edited(tmp_path / "model.npz", add))
    assert model.sensors == ("a", "b", "c", "spare")


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda a, h: h.update(format_version=4), "format version 4, but this release reads up to"),
        (lambda a, h: h["settings"]["table"].update(novel=1), "data.novel, which this release"),
        (lambda a, h: h.update(kind="other"), "is not a goalbayes model"),
        (lambda a, h: h.update(rank=99), "sizes disagree"),
        (lambda a, h: h.update(temperature_unit="degR"), "unit is unknown"),
        (lambda a, h: h["settings"].pop("seed"), "no valid settings.seed"),
        (lambda a, h: h["settings"].update(validate=["d"]), "a sensor that it lacks"),
        (lambda a, h: h["summary"].update(goal=3), "no valid summary.goal"),
        (lambda a, h: a.pop("gram"), "damaged"),
        (lambda a, h: a.update(gain=a["gain"][1:]), "has shape"),
        (lambda a, h: a.update(odds=a["odds"] * np.nan), "odds holds"),
        (lambda a, h: a.update(noise=0 * a["noise"]), "noise is not positive"),
        (lambda a, h: a.update(times=a["times"].astype(object)), "damaged"),
    ],
)
def test_altered_models_are_refused(edit, words, command, tmp_path):
    path = edited(tmp_path / "model.npz", edit)
    done = command("infer", path, VERSION_1 / "gaps.csv", "--out", tmp_path / "out", status=2)
    assert words in done.stderr
    assert not (tmp_path / "out").exists()


def test_damaged_files_are_refused(tmp_path):
    whole, path = (VERSION_1 / "model.npz").read_bytes(), tmp_path / "model.npz"
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    in_an_arrays_header = whole.replace(b"'shape': (", b"'shape': )", 1)
    for content in (b"", whole[:3], whole[:middle], whole[:-1], flipped, in_an_arrays_header):
        path.write_bytes(content)
        with pytest.raises(InputError, match="truncated or damaged"):
            goalbayes.load_model(path)


def test_foreign_files_are_refused(tmp_path):
    np.savez(tmp_path / "arrays.npz", header=np.arange(3))
    np.save(tmp_path / "array.npy", np.arange(3))
    with zipfile.ZipFile(tmp_path / "archive.zip", "w") as archive:
        archive.writestr("header", "text")
    for path in (*tmp_path.iterdir(), VERSION_1 / "gaps.csv"):
        with pytest.raises(InputError, match="is not a goalbayes model"):
            goalbayes.load_model(path)
    with pytest.raises(InputError, match="is a folder"):
        goalbayes.load_model(tmp_path)
    with pytest.raises(InputError, match="Cannot read the model"):
        goalbayes.load_model(tmp_path / "absent.npz")
