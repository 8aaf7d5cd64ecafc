"""Files and arrays that are easy to misread or to refuse, each with its right answer."""

import json
import zipfile
from pathlib import Path

import dask.array
import h5py
import hdf5plugin
import netCDF4
import nibabel
import numcodecs
import numpy as np
import pytest
import scipy.io
import vtk
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

import itnt

SIXTEEN = np.arange(1.0, 17).reshape(4, 4)
pytestmark = pytest.mark.filterwarnings("ignore:.*(Zarr|Numcodecs|Duplicate name).*")


def read(path):
    return np.asarray(itnt.load(path))


def exactly(data, **keywords):
    return itnt.compress(data, chunks="auto", **keywords)


# HDF5


@pytest.mark.parametrize("index", ["fixed", "implicit", "shrunk"])
def test_chunks_are_counted_by_the_largest_shape(index):
    plist = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    if index == "implicit":
        plist.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    data = np.tile(SIXTEEN, 2) if index == "shrunk" else SIXTEEN
    with h5py.File("a.h5", "w", libver="latest") as file:
        file.create_dataset("a", data=data, chunks=(2, 2), maxshape=(4, 8), dcpl=plist).resize((4, 4))
    assert_array_equal(read("a.h5"), SIXTEEN)


def test_bfloat16_and_twelve_bits():
    bfloat16 = h5py.h5t.IEEE_F32LE.copy()
    bfloat16.set_fields(15, 7, 8, 0, 7)
    bfloat16.set_size(2)
    twelve = h5py.h5t.STD_I16LE.copy()
    twelve.set_precision(12)
    with h5py.File("a.h5", "w") as file:
        for name, own, values in [("b", bfloat16, [1.0, 2.0, 3.0]), ("t", twelve, [-2, -1, 5])]:
            h5py.Dataset(h5py.h5d.create(file.id, name.encode(), own, h5py.h5s.create_simple((3,))))[:] = (
                values
            )
    assert (read("a.h5/b").tolist(), read("a.h5/t").tolist()) == ([1, 2, 3], [-2, -1, 5])


def test_a_virtual_dataset_is_refused_by_name_and_its_neighbour_is_read():
    with h5py.File("a.h5", "w", libver="latest") as file:
        file["plain"] = SIXTEEN
        layout = h5py.VirtualLayout((4, 4), "f8")
        layout[:] = h5py.VirtualSource(file["plain"])
        file.create_virtual_dataset("joined", layout)
    assert_array_equal(read("a.h5/plain"), SIXTEEN)
    with pytest.warns(itnt.ItntWarning, match="left out 'joined': it is a virtual dataset"):
        assert_array_equal(read("a.h5"), SIXTEEN)
    with pytest.raises(itnt.InvalidError, match="virtual dataset"):
        read("a.h5/joined")
    with h5py.File("a.h5") as file:
        assert_array_equal(exactly(file["joined"]), SIXTEEN)


def test_soft_and_external_links():
    with h5py.File("b.h5", "w") as file:
        file["run/T"] = SIXTEEN
        file["alias"] = h5py.SoftLink("/run")
        file["dangling"] = h5py.SoftLink("/nowhere")
    with h5py.File("a.h5", "w") as file:
        file["T"] = h5py.ExternalLink("b.h5", "/alias/T")
        file["lost"] = h5py.ExternalLink("c.h5", "/T")
        file["itself"] = h5py.ExternalLink("a.h5", "/")
    for path in ["b.h5", "b.h5/run/T", "b.h5/alias/T", "a.h5/T"]:
        assert_array_equal(read(path), SIXTEEN)
    with pytest.raises(itnt.InvalidError, match="external link to c.h5"):
        read("a.h5/lost")


def test_external_storage_must_lie_in_the_files_folder():
    Path("inner").mkdir()
    with h5py.File("inner/a.h5", "w") as file:
        file.create_dataset("a", data=SIXTEEN, external=str(Path("outside.raw").resolve()))
    with pytest.raises(itnt.InvalidError, match="external storage"):
        read("inner/a.h5")


@pytest.mark.parametrize(
    "options", [hdf5plugin.Bitshuffle(), hdf5plugin.BZip2()], ids=["bitshuffle", "bzip2"]
)
def test_filters_of_plugins(options):
    values = np.arange(70 * 301, dtype="f4").reshape(70, 301) % 97
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=values, chunks=(33, 301), **options)
    assert_array_equal(read("a.h5"), values)


@pytest.mark.parametrize("engine", ["hdf5", "classic"])
def test_minc_is_refused_by_name(engine):
    if engine == "hdf5":
        with h5py.File("a.mnc", "w") as file:
            file["minc-2.0/image/0/image"] = SIXTEEN.astype("i2")
            file["minc-2.0/image/0/image-max"] = np.ones(4)
    else:
        image = xr.Dataset({"image": (("y", "x"), SIXTEEN.astype("i2")), "image-max": ("y", np.ones(4))})
        image.to_netcdf("a.mnc", engine="scipy")
    with pytest.raises(itnt.InvalidError, match="MINC"):
        itnt.compress("a.mnc", variable="image")


# NetCDF


def netcdf_with(dtype, stored, form="NETCDF4", **attrs):
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        file.createDimension("n", len(stored))
        variable = file.createVariable("a", dtype, "n", fill_value=attrs.pop("_FillValue", None))
        variable.setncatts(attrs)
        variable.set_auto_maskandscale(np.ma.isMaskedArray(stored))
        variable[:] = stored


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_the_default_fill_of_a_packed_variable_is_missing(form):
    netcdf_with("i2", np.ma.masked_equal([281.0, 0, 283], 0), form, scale_factor=0.01, add_offset=280.0)
    assert_allclose(read("a.nc"), [281, np.nan, 283])
    for chunks in [None, 1]:
        with xr.open_dataarray("a.nc", chunks=chunks) as array:
            assert_allclose(exactly(array), [281, np.nan, 283])
    assert_allclose(exactly("a.nc", default_fill="data"), [281, -47.67, 283])


def test_signs_of_bytes():
    netcdf_with("i1", np.array([-120, -1, 5], "i1"), valid_range=np.array([0, 255], "i2"))
    assert read("a.nc").tolist() == [-120, -1, 5]
    netcdf_with("u1", np.array([136, 5], "u1"), _Unsigned="false")
    assert read("a.nc").tolist() == [-120, 5]


def test_records_that_were_never_written_are_missing():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("t", None)
        file.createVariable("t", "f8", "t")[:] = [10, 20, 30, 40]
        file.createVariable("a", "f4", "t")[:3] = [1, 2, 3]
    field = itnt.load("a.nc")
    assert_array_equal(field, [1, 2, 3, np.nan])
    assert_array_equal(field.coords["t"], [10, 20, 30, 40])


def test_a_variable_that_is_named_like_a_dimension():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("y", 4)
        file.createDimension("x", 4)
        file.createVariable("x", "f8", ("y", "x"))[:] = SIXTEEN
        file.createVariable("y", "f8", ("y", "x"))[:] = -SIXTEEN
    for name, sign in [("x", 1), ("y", -1)]:
        field = itnt.load(f"a.nc/{name}")
        assert (field.name, field.dims) == (name, ("y", "x"))
        assert_array_equal(field, sign * SIXTEEN)


@pytest.mark.parametrize("keywords", [{"tol": 1e-12}, {"chunks": "auto"}], ids=["train", "patches"])
def test_a_path_an_open_variable_and_a_data_array_give_one_field(keywords):
    values = np.where(SIXTEEN % 5 == 0, np.nan, SIXTEEN)
    coords = {
        "time": xr.date_range("2001-01-01", periods=4, freq="MS", calendar="noleap"),
        "x": np.array([0, 90, -180, -90], "f4"),
        "height": 2.0,
        "place": ("x", ["a", "bc", "d", "é"]),
        "area": (("time", "x"), SIXTEEN.astype("i2")),
    }
    made = xr.DataArray(values, coords, ("time", "x"), "T", {"units": "K", "level": np.int16(850)})
    packing = {"dtype": "i2", "scale_factor": np.float32(0.5), "_FillValue": -99}
    made.to_netcdf("a.nc", encoding={"T": packing})
    made.to_netcdf("b.nc", encoding={"T": packing}, engine="scipy")
    for version in (2, 3):
        made.to_zarr(f"{version}.zarr", zarr_format=version, encoding={"T": packing})
    with netCDF4.Dataset("a.nc") as first, h5py.File("a.nc") as second, netCDF4.Dataset("b.nc") as classic:
        sources = ["a.nc", "b.nc", "2.zarr", "3.zarr", first["T"], second["T"], classic["T"]]
        sources += [zarr.open_array(f"{version}.zarr", path="T") for version in (2, 3)]
        sources += [made, xr.load_dataarray("a.nc"), xr.load_dataarray("a.nc", mask_and_scale=False)]
        sources += [xr.open_dataarray("b.nc", chunks=2, mask_and_scale=False)]
        for source in sources:
            back = itnt.compress(source, **keywords).to_xarray()
            xr.testing.assert_allclose(back, made)
            assert (back.name, back.attrs) == ("T", made.attrs), source
        assert first["T"][0, 0] == 1
    with scipy.io.netcdf_file("b.nc", mmap=False) as file:
        assert_allclose(itnt.compress(file.variables["T"], **keywords), values)


def test_a_large_proxy_keeps_its_scale(monkeypatch):
    monkeypatch.setattr("itnt._compress.BLOCK", 16)
    image = nibabel.Spm2AnalyzeImage(np.linspace(0, 1, 120).reshape(4, 5, 6), np.eye(4))
    image.set_data_dtype("i2")
    nibabel.save(image, "a.img")
    proxy = nibabel.load("a.img").dataobj
    assert_array_equal(exactly(proxy), proxy)


def year(number, **changes):
    time = xr.date_range(f"{number}-01-01", periods=changes.get("months", 3), freq="MS")
    array = xr.DataArray(
        np.full((time.size, 2), 1.0 * number), {"time": time}, ("time", changes.get("dim", "x"))
    )
    array.assign_attrs(units=changes.get("units", "K")).rename("T").to_netcdf(f"y{number}.nc")
    return time


@pytest.mark.parametrize("months", [1, 3])
@pytest.mark.parametrize("output", ["a.tt", "a.zarr"])
def test_stacked_files_keep_their_own_dates(command, months, output):
    dates = [year(number, months=months) for number in (2001, 2002)]
    command("compress", "y2001.nc", "y2002.nc", "--tol", "1e-9", "-o", output)
    command("export", output, "-o", "back.nc")
    field = itnt.load(output)
    for back in [field.to_xarray(), xr.load_dataarray("back.nc"), xr.open_dataarray(output)]:
        assert_array_equal(back["time"], dates)
    assert_allclose(field[1].sel(time="2002-01-01"), [2002, 2002])


@pytest.mark.parametrize(("change", "word"), [({"units": "degC"}, "degC"), ({"dim": "y"}, "axes time, y")])
def test_files_with_other_units_or_axes_are_not_stacked(command, change, word):
    year(2001)
    year(2002, **change)
    message = command.fails("compress", "y2001.nc", "y2002.nc", "-o", "a.tt")
    assert word in message and "y2002.nc" in message


# Zarr


def test_zarr_2_in_folders_that_it_does_not_declare():
    keys = {"name": "v2", "separator": "/"}
    zarr.create_array("a.zarr", data=SIXTEEN, chunks=(2, 2), zarr_format=2, chunk_key_encoding=keys)
    description = json.loads(Path("a.zarr/.zarray").read_text())
    del description["dimension_separator"]
    Path("a.zarr/.zarray").write_text(json.dumps(description))
    assert_array_equal(read("a.zarr"), SIXTEEN)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_attributes_that_are_not_strict_json(version):
    attrs = {"range": [np.nan, 1], "note": "land: NaN"}
    zarr.create_array("a.zarr", data=SIXTEEN, attributes=attrs, zarr_format=version)
    itnt.load("a.zarr").save("b.zarr")
    for found in [itnt.load("a.zarr").attrs, itnt.load("b.zarr").attrs, xr.open_zarr("b.zarr")["data"].attrs]:
        np.testing.assert_equal(found, attrs)


@pytest.mark.parametrize(
    "codec",
    [
        numcodecs.LZ4(),
        numcodecs.BZ2(),
        numcodecs.LZMA(),
        numcodecs.Delta("f4"),
        numcodecs.Quantize(1, "f4"),
        numcodecs.BitRound(5),
    ],
    ids=lambda codec: codec.codec_id,
)
def test_codecs_of_zarr_2(codec):
    values = np.sin(SIXTEEN, dtype="f4")
    array = zarr.create_array("a.zarr", data=values, chunks=(3, 3), zarr_format=2, filters=[codec])
    assert_array_equal(read("a.zarr"), array[:])


def test_a_codec_that_cannot_be_read_is_named():
    zarr.create_array("a.zarr", data=SIXTEEN, zarr_format=2, filters=[numcodecs.Base64()])
    with pytest.raises(itnt.InvalidError, match="codec 'base64'"):
        read("a.zarr")


def test_a_zip_store_that_was_written_to_twice():
    with zarr.storage.ZipStore("a.zip", mode="w") as store:
        array = zarr.create_array(store, name="T", data=0 * SIXTEEN + 1)
        array[:] = SIXTEEN
        array.attrs["units"] = "K"
    assert len(set(zipfile.ZipFile("a.zip").namelist())) < len(zipfile.ZipFile("a.zip").namelist())
    assert_array_equal(read("a.zip"), SIXTEEN)
    assert itnt.load("a.zip").attrs == {"units": "K"}


def test_a_huge_shard_is_read_by_its_small_chunks():
    how = {"dtype": "u1", "chunks": (32, 32, 32), "shards": (1024, 1024, 512)}
    array = zarr.create_array("a.zarr", shape=(40, 50, 60), **how)
    array[:] = np.broadcast_to(np.arange(60, dtype="u1"), array.shape)
    assert_array_equal(read("a.zarr"), array[:])


# VTK and NIfTI


def written(writer, grid, name):
    writer.SetFileName(name)
    writer.SetInputData(grid)
    writer.Write()


def line_of(values, name):
    grid = vtk.vtkImageData()
    grid.SetDimensions(len(values), 1, 1)
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    grid.GetPointData().SetScalars(array)
    return grid


def test_points_outside_a_resampled_mesh_are_missing():
    clip = vtk.vtkClipDataSet()
    source = vtk.vtkRTAnalyticSource()
    clip.SetInputConnection(source.GetOutputPort())
    clip.SetValue(150)
    resample = vtk.vtkResampleToImage()
    resample.SetInputConnection(clip.GetOutputPort())
    resample.SetSamplingDimensions(12, 12, 12)
    resample.Update()
    written(vtk.vtkXMLImageDataWriter(), resample.GetOutput(), "a.vti")
    arrays = resample.GetOutput().GetPointData()
    valid = vtk_to_numpy(arrays.GetArray("vtkValidPointMask")) != 0
    field = itnt.load("a.vti")
    assert field.count() == valid.sum() < valid.size
    assert_allclose(field.mean(), vtk_to_numpy(arrays.GetArray("RTData"))[valid].mean(dtype=float))


def test_bytes_in_a_legacy_text_file():
    written(vtk.vtkDataSetWriter(), line_of(np.array([51, 102, 255], "u1"), "a"), "a.vtk")
    assert read("a.vtk").ravel().tolist() == [51, 102, 255]


def test_a_name_with_a_bracket():
    Path("a.vti").write_text(
        '<VTKFile type="ImageData"><!-- T > 300 --><ImageData WholeExtent="0 1 0 0 0 0">'
        '<Piece Extent="0 1 0 0 0 0"><PointData Scalars="T>300">'
        '<DataArray type="Float32" Name="T>300" format="ascii">4 5</DataArray>'
        "</PointData></Piece></ImageData></VTKFile>"
    )
    assert (itnt.load("a.vti").name, read("a.vti").ravel().tolist()) == ("T>300", [4, 5])


@pytest.mark.parametrize("mode", ["ASCII", "Binary"])
def test_legacy_files_with_texts_bits_and_ids(mode):
    grid = line_of(np.array([1.5, 2.5, 3.5]), "T")
    arrays = {
        vtk.vtkStringArray: ["a b", "", "c" * 99],
        vtk.vtkBitArray: [1, 0, 1],
        vtk.vtkIdTypeArray: [7, 8, 9],
    }
    for kind, values in arrays.items():
        array = kind()
        array.SetName(kind.__name__)
        for value in values:
            array.InsertNextValue(value)
        data = grid.GetPointData()
        (data.SetGlobalIds if kind is vtk.vtkIdTypeArray else data.AddArray)(array)
    writer = vtk.vtkDataSetWriter()
    getattr(writer, f"SetFileTypeTo{mode}")()
    written(writer, grid, "a.vtk")
    got = [read(f"a.vtk/{name}").ravel().tolist() for name in ("T", "vtkBitArray", "vtkIdTypeArray")]
    assert got == [[1.5, 2.5, 3.5], [1, 0, 1], [7, 8, 9]]


def test_nifti_with_a_half_turn_and_a_start_time():
    image = nibabel.Nifti1Image(np.ones((2, 3, 4, 5), "f4"), None)
    image.set_qform([[0, 2, 0, 10], [3, 0, 0, 20], [0, 0, -4, 30], [0, 0, 0, 1]], 1)
    image.header["toffset"] = 7
    nibabel.save(image, "a.nii")
    coords = itnt.load("a.nii").coords
    assert list(coords) == ["y", "x", "z", "t"]
    assert_allclose([own[:2] for own in coords.values()], [[20, 23], [10, 12], [30, 26], [7, 8]], rtol=1e-6)


# Arrays


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_dask_array_of_any_size_has_its_true_error(size):
    values = np.random.default_rng(0).random((32, 32))
    field = itnt.compress(dask.array.from_array(size * values, 16), max_rank=4, fill="none")
    error = np.linalg.norm(np.asarray(field) / size - values) / np.linalg.norm(values)
    assert 0.1 < error < 0.6
    assert_allclose(field.error, error, rtol=1e-6)


@pytest.mark.parametrize("keywords", [{"tol": 1e-4}, {"max_error": 0.1}], ids=["train", "patches"])
def test_dask_chunks_of_a_false_or_an_unknown_size(keywords):
    whole = dask.array.arange(1.0, 65, chunks=16)
    with pytest.raises(itnt.InvalidError, match="and Dask expects"):
        itnt.compress(whole.map_blocks(lambda block: block[1:]), **keywords)
    assert_allclose(itnt.compress(whole[whole > 20], **keywords), np.arange(21.0, 65), atol=0.11)


def test_fft_on_coordinates_in_single_precision():
    x = np.float32(0.1) * np.arange(1000, dtype="f4")
    spectrum = itnt.compress(xr.DataArray(np.sin(x, dtype=float), {"x": x}), tol=1e-12).fft()
    assert_allclose(spectrum, np.fft.fft(np.sin(x, dtype=float)), atol=1e-7)
    assert_allclose(spectrum.coords["x"][1], 0.01, rtol=1e-6)


@pytest.mark.parametrize(
    "keywords",
    [
        {"bins": [2, 3, 7, 12]},
        {"bins": [-np.inf, 4, np.inf]},
        {"bins": [20, 30]},
        {"bins": 4, "range": (0, 8), "density": True},
    ],
    ids=str,
)
def test_a_histogram_with_edges(keywords):
    for got, want in zip(
        np.histogram(exactly(SIXTEEN), **keywords), np.histogram(SIXTEEN, **keywords), strict=True
    ):
        assert_allclose(got, want)


def test_a_histogram_with_edges_on_a_grid_that_cannot_be_visited():
    counts, _ = np.histogram(itnt.axis("x", 0.0, 1.0, 40) ** 2, [0.01, 0.25, 0.81])
    assert_allclose(counts / 2**40, [0.4, 0.4], rtol=1e-3)
