from functools import partial

import pytest

from rstloop.workbench.tune import tune


@pytest.fixture
def tuned(tmp_path):
    """Tune in lock-step, without drawing: one test of the command covers that."""
    return partial(tune, folder=tmp_path / "t", lockstep=True, report=False)
