"""A slice of the generated programs on grids that cannot be visited."""

import pytest
from chains import FAMILIES, run


@pytest.mark.parametrize("name", FAMILIES)
def test_no_figure_is_wrong_in_silence(name):
    trial = run(name, 2)
    assert not trial.silent and (trial.right or trial.warnings), trial
    assert trial.window != "low" or trial.warnings, trial
