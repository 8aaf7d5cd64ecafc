"""Chains of steps against xarray. `ITNT_PROGRAMS=2000` runs the whole set."""

import os

import programs
import pytest


@pytest.mark.parametrize("seed", range(int(os.environ.get("ITNT_PROGRAMS", "200"))))
def test_a_program_gives_what_xarray_gives(seed):
    assert programs.run(seed)
