"""Forks, exits, pickles and limits, most of them in a process of their own."""

import pickle
import subprocess
import sys
import textwrap

import dask.array
import h5py
import numpy as np
import pytest
import xarray as xr

import itnt


def run(script):
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_field_goes_from_one_pool_of_processes_to_another():
    script = """
        import multiprocessing, numpy as np, itnt

        def make(seed):
            y, x = np.ogrid[0:9:300j, 0:9:300j]
            return itnt.compress(np.sin(x * y / 3) + seed, tol=1e-4, layout="whole")

        def mean(field):
            return round(float(field.mean()))

        with multiprocessing.get_context("fork").Pool(2) as pool:
            fields = pool.map(make, [1, 2])
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(mean, fields))
    """
    assert run(script) == "[1, 2]\n"


@pytest.mark.parametrize("call", ["itnt.from_function(slow, x)", "itnt.function(slow)(x).mean()"])
def test_the_interpreter_exits_while_an_interrupted_callback_still_runs(call):
    script = f"""
        import os, signal, time, itnt

        def slow(x):
            os.kill(os.getpid(), signal.SIGINT) if not calls else None
            calls.append(x)
            while True:
                time.sleep(0.001)

        calls = []
        # A job in a shell's background starts with the signal ignored.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        x = itnt.axis("x", 0.0, 1.0, 20)
        try:
            {call}
        except KeyboardInterrupt:
            print("caught")
    """
    assert run(script) == "caught\n"


def test_an_unpickled_function_leaves_a_name_that_is_in_use():
    x = itnt.axis("x", [1.0, 2.0])
    pickled = pickle.dumps(itnt.function(lambda a: 2 * a, name="contested")(x))
    itnt.function(lambda a: 3 * a, name="contested")
    np.testing.assert_allclose(pickle.loads(pickled).values, [2, 4])
    np.testing.assert_allclose(itnt.evaluate("contested(x)", x=x).values, [3, 6])


def test_one_huge_chunk_is_refused_under_a_memory_limit(command):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (8192, 8192), "f4", chunks=(8192, 8192), compression="gzip")
    message = command.fails("compress", "a.h5", "--max-memory", "300MB", "-o", "a.tt")
    assert "one of its chunks" in message and "300" in message


def test_decoding_a_train_keeps_to_the_memory_limit(command):
    itnt.compress(np.random.default_rng(0).random((512, 512)), tol=1e-2, layout="whole").save("a.tt")
    assert "decoding it needs" in command.fails("info", "a.tt", "--max-memory", "3MB")


def test_a_limit_on_the_data_of_a_process_is_seen():
    line = (
        "ulimit -d 400000; itnt eval 'sin(1e9*x*y)' --axis x=0:1:30 --axis y=0:1:30 --max-rank 8000 -o a.tt"
    )
    done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, timeout=120)
    assert done.returncode in (1, 3) and "327.7 MB" in done.stderr, done.stderr


@pytest.mark.parametrize("fill", [["--fill", "0"], []], ids=["declared", "found"])
def test_too_many_points_for_missing_values_are_refused_before_the_scan(command, fill):
    with open("a.raw", "wb") as file:
        file.write(np.float16("nan").tobytes())
        file.truncate(2**38)
    assert "2^36" in command.fails(
        "compress", "a.raw", "--shape", f"{2**17},{2**20}", "--dtype", "f16", *fill, "-o", "a.tt"
    )


def test_operators_leave_to_other_types_what_is_theirs():
    class Other:
        def __radd__(self, left):
            return "theirs"

    values = xr.DataArray(np.arange(12.0).reshape(3, 4), dims=("y", "x"))
    field = itnt.compress(values, chunks="auto")
    assert (field == None, field != "text", field + Other()) == (False, True, "theirs")  # noqa: E711
    with pytest.raises(TypeError):
        field + None
    xr.testing.assert_equal(field - values.T, 0 * values)

    def fails(block):
        raise AssertionError("it was computed")

    lazy = dask.array.ones((3, 4), chunks=2)
    assert (field + lazy.map_blocks(fails, meta=lazy._meta)).chunks == lazy.chunks
    for total in [field + lazy, lazy + field, np.add(field, lazy)]:
        assert np.array_equal(total.compute(), values + 1)
