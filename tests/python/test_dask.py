"""Work on a cluster of two processes on the loopback address."""

import os
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import itnt


@pytest.fixture(name="client", scope="module")
def a_client():
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def plume(shape=(21, 60, 70)):
    t, y, x = np.meshgrid(*(np.linspace(0, 1, points) for points in shape), indexing="ij", sparse=True)
    return 1 + np.exp(-30 * ((x - t) ** 2 + (y - 0.5 - 0.2 * np.sin(6 * x)) ** 2))


def error_of(field, want):
    got = np.asarray(field)
    assert (np.isnan(got) == np.isnan(want)).all()
    return np.sqrt(np.nansum(abs(got - want) ** 2) / np.nansum(abs(want) ** 2))


UNEVEN = ((5, 16), (17, 1, 42), (33, 37))


@pytest.mark.parametrize("layout", ["interleaved", "sequential", "whole", "auto"])
def test_uneven_chunks_give_the_true_error_and_about_the_size_of_one_machine(client, layout):
    values = plume()
    field = itnt.compress(da.from_array(values, UNEVEN), tol=1e-3, layout=layout, client=client)
    field.save("a.tt")
    assert error_of(field, values) == pytest.approx(itnt.load("a.tt").error, rel=1e-6) and field.error <= 1e-3
    assert field.max_error == pytest.approx(abs(np.asarray(field) - values).max())
    assert field.nbytes <= 1.3 * itnt.compress(values, tol=1e-3, layout=layout).nbytes


def test_a_dataset_keeps_its_mask_and_names(client):
    values = plume()
    values[:, 10:30, 20:50] = values[:5, :17, :33] = np.nan
    given = xr.Dataset({"T": (("t", "y", "x"), values, {"units": "K"})}, {"x": np.arange(70.0) ** 2})
    field = itnt.compress(given.chunk(dict(zip("tyx", UNEVEN, strict=True))), tol=1e-3, client=client)
    assert error_of(field, values) == pytest.approx(field.error, rel=1e-6) and field.error <= 1e-3
    assert (field.dims, field.attrs) == (("t", "y", "x"), {"units": "K"})
    assert error_of((1 / field).compute(tol=1e-3), 1 / values) < 3e-3


@pytest.mark.parametrize("values", [np.arange(1000) % 37, np.exp(1j * plume((3, 9, 1))), np.zeros((5, 6))])
def test_other_arrays_on_dasks_own_scheduler(values):
    field = itnt.compress(da.from_array(values, (300, 2, 1)[: values.ndim]), tol=1e-8)
    np.testing.assert_allclose(np.asarray(field), values, atol=1e-5)


def test_a_rank_cap_holds(client):
    field = itnt.compress(da.from_array(plume(), UNEVEN), max_rank=10, client=client)
    assert max(field.ranks) <= 10 and field.error < 1.2 * itnt.compress(plume(), max_rank=10).error


def test_a_killed_worker_changes_nothing_and_a_failing_chunk_raises_its_own_error(client):
    marker = Path("killed").resolve()

    def fatal(chunk, block_id=None):
        # The second reading of this chunk is in the middle of the run.
        if block_id == (1, 2, 0):
            with marker.open("a") as count:
                count.write("x")
            if marker.read_text() == "xx":
                os._exit(1)
        return chunk

    def failing(chunk, block_id=None):
        if block_id == (1, 0, 1):
            raise KeyError("a bad chunk")
        return chunk

    chunked = da.from_array(plume(), UNEVEN)
    field = itnt.compress(chunked.map_blocks(fatal, dtype=float), tol=1e-3, client=client)
    assert len(marker.read_text()) > 3 and error_of(field, plume()) <= 1e-3
    with pytest.raises(KeyError, match="a bad chunk"):
        itnt.compress(chunked.map_blocks(failing, dtype=float), tol=1e-3, client=client)


def test_a_field_is_expanded_on_the_workers(client):
    field = itnt.compress(plume(), tol=1e-4, layout="whole")
    cube = itnt.function(lambda a: a**3)
    for own in [field, cube(field) - field.mean(0)]:
        own.to_dask((8, 25, 70)).to_zarr(Path("a.zarr").resolve(), mode="w", compute=False).compute(
            scheduler=client
        )
        np.testing.assert_allclose(zarr.open("a.zarr")[:], np.asarray(own), atol=1e-9)


def test_seeds_and_batches_are_spread(client):
    matrix = np.random.default_rng(2).integers(-9, 10, (14, 14))
    assert itnt.solve(matrix, client=client, seeds=3).objective == itnt.solve(matrix).objective
    here = os.getpid()
    axes = [itnt.axis(name, 0, 1, bits=10) for name in "xy"]
    field = itnt.from_function(
        lambda x, y: np.cos(x + y) * (os.getpid() != here), axes, tol=1e-8, client=client
    )
    assert field[512, 256] == pytest.approx(np.cos(0.75))
