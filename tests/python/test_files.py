"""A slice of the generated files. `python -m files` runs any number."""

import pytest
from files import FORMATS, trial


@pytest.mark.parametrize("name", FORMATS)
def test_files_are_read_as_their_library_reads_them(name):
    outcomes = {seed: trial(FORMATS[name], seed) for seed in range(60)}
    assert {seed: own for seed, own in outcomes.items() if own[0] not in ("right", "named")} == {}
    assert sum(verdict == "named" for verdict, _ in outcomes.values()) <= 1
