"""A saved model that several tests share, and the command in this process."""

import logging
from types import SimpleNamespace

import pytest
from cases import slab
from dense import DenseModel
from typer.testing import CliRunner

import goalbayes
from goalbayes.cli import app


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Built without data. `records` are drawn from its prior; leave them unchanged."""
    config = slab(goal={"region": "cpu", "threshold": 323.0}, solver={"rank": 4}, data=None)
    config["sensors"]["validate"] = ["s5"]
    folder, dense = tmp_path_factory.mktemp("saved"), DenseModel(config)
    goalbayes.build(config, folder)
    return SimpleNamespace(
        config=config,
        path=folder / "model.npz",
        model=goalbayes.load_model(folder / "model.npz"),
        dense=dense,
        names=dense.names,
        times=dense.times(),
        records=dense.draw(dense.times(), seed=1, count=6)[0],
    )


@pytest.fixture
def command(monkeypatch):
    logger = logging.getLogger("goalbayes")
    for name in ("handlers", "level", "propagate"):  # the command sets these for good
        monkeypatch.setattr(logger, name, getattr(logger, name))

    def invoke(*arguments, status=0):
        done = CliRunner().invoke(app, list(map(str, arguments)))
        assert done.exit_code == status, done.output
        assert "Traceback" not in done.output
        return done

    return invoke
