import pytest

from rstloop.workbench.tune import procedure, tune


@pytest.fixture
def tuned(tmp_path, monkeypatch):
    """Tune in lock-step, without drawing: one test of the command covers that."""
    monkeypatch.setattr(procedure, "save_report", lambda *_: None)
    monkeypatch.setattr(procedure, "save_model", lambda *_: None)
    return lambda rig, measure, **more: tune(rig, measure, tmp_path / "t", lockstep=True, **more)
