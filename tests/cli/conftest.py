from functools import partial

import pytest

from scclustval._cli import main
from scclustval._evidence.gathering import RunPlan


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def assess(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("scclustval._cli.assess.RunPlan", partial(RunPlan, n_subsamples=6))
    return lambda source, *options: cli(
        "assess", source, "-o", tmp_path / "out", "-q", "--embedding", "none", *options
    )


@pytest.fixture
def plain_report(monkeypatch):
    """Spare the page, where a test is about something else."""
    monkeypatch.setattr("scclustval._cli.assess.render", lambda *_, **__: "<p>report</p>")
