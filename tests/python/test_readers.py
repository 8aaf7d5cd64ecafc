"""Each reader against the format's own library."""

from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import nibabel
import numpy as np
import pytest
import vtk
import xarray as xr
import zarr
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

VALUES = np.random.default_rng(0).integers(1, 100, (5, 7, 9)).astype("f8")
COORDINATES = {
    "level": [1000.0, 850.0, 500.0, 200.0, 50.0],
    "lat": np.linspace(60, -30, 7),
    "lon": np.arange(9) * 0.1,
}


def coordinates(axis, length):
    return axis.get("coordinates", axis["origin"] + axis["step"] * np.arange(length))


def dataset():
    holed = np.where(VALUES > 80, np.nan, VALUES)
    made = xr.Dataset(
        {"T": (list(COORDINATES), holed, {"units": "K"}), "w": ("lat", np.ones(7))}, COORDINATES
    )
    made.lat.attrs["units"] = "degrees_north"
    return made


def holds_the_dataset(command, want, *source):
    info = command.reads(want.values, *source, "--variable", "T")
    assert [axis["name"] for axis in info["axes"]] == list(COORDINATES)
    assert (info["units"], info["axes"][1]["units"], info["missing"]) == (
        "K",
        "degrees_north",
        (VALUES > 80).sum(),
    )
    command("export", "a.tt", "-o", "back.nc")
    for engine in ["netcdf4", "scipy"]:
        with xr.open_dataset("back.nc", engine=engine) as back:
            xr.testing.assert_allclose(back["T"], want, rtol=1e-6)
            assert all(back[name].equals(want[name]) for name in COORDINATES)
            assert back["T"].units == "K" and back.lat.units == "degrees_north"


FILTERS = [
    {},
    {"chunks": (2, 3, 4)},
    {"chunks": (2, 3, 4), "maxshape": (None, 7, 9)},
    {"chunks": (2, 3, 4), "maxshape": (None, None, 9)},
    {"compression": "gzip", "shuffle": True, "fletcher32": True},
    {"compression": "lzf", "shuffle": True},
    {"scaleoffset": 2},
    {"compression": "szip"},
    hdf5plugin.Blosc(),
    hdf5plugin.Zstd(),
    hdf5plugin.LZ4(),
]


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("options", FILTERS, ids=lambda options: str(dict(options)))
def test_hdf5_filters_and_chunks(command, options, libver):
    with h5py.File("a.h5", "w", libver=libver) as file:
        file.create_dataset("run/1/speed", data=VALUES.astype("f4"), **options)
    assert command.reads(VALUES, "a.h5")["name"] == "speed"


@pytest.mark.parametrize("dtype", ["f2", ">f4", ">f8", "i1", ">i2", "u4", ">u8", "?", "c8", ">c16"])
def test_hdf5_number_types(command, dtype):
    values = (VALUES * (1 + 2j) if "c" in dtype else VALUES % 3).astype(dtype)
    with h5py.File("a.h5", "w", userblock_size=512) as file:
        file.create_dataset("a", data=values, chunks=(2, 7, 9))
    command.reads(values.astype(complex if "c" in dtype else float), "a.h5")


def test_hdf5_choices_scales_and_unwritten_chunks(command):
    with h5py.File("a.h5", "w") as file:
        file["x"] = COORDINATES["level"]
        file["x"].make_scale("x")
        file.create_dataset("g/T", (5, 7), "f4", chunks=(2, 7), fillvalue=3)[:2] = 1
        file["g/T"].dims[0].attach_scale(file["x"])
        file["h/T"] = VALUES
        file["h/note"] = "text"
    assert [each["name"] for each in command("info", "a.h5")["variables"]] == ["g/T", "h/T", "h/note", "x"]
    assert "g/T, h/T" in command.fails("compress", "a.h5", "--variable", "T", "-o", "a.tt")
    assert "not plain numbers" in command.fails("compress", "a.h5", "--variable", "note", "-o", "a.tt")
    info = command.reads(np.repeat([[1], [1], [3], [3], [3]], 7, 1), "a.h5", "--variable", "/g/T")
    assert info["axes"][0]["coordinates"] == COORDINATES["level"]
    with h5py.File("a.h5", "a") as file:
        file["h/loop"] = file["h"]
    assert command("info", "a.h5")["warnings"] == []


def test_hdf5_filter_that_is_unknown(command):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=np.zeros((50, 50)), **hdf5plugin.Zfp())
    assert "32013 (ZFP)" in command.fails("compress", "a.h5", "-o", "a.tt")


PACKED = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 10.0, "_FillValue": -32767}


@pytest.mark.parametrize("encoding", [{}, PACKED, {"dtype": "f4", "_FillValue": 1e20}])
@pytest.mark.parametrize("unlimited", [[], ["level"]])
@pytest.mark.parametrize(
    ("engine", "form"),
    [
        ("scipy", "NETCDF3_CLASSIC"),
        ("netcdf4", "NETCDF3_64BIT"),
        ("netcdf4", "NETCDF4"),
        ("h5netcdf", "NETCDF4"),
    ],
)
def test_netcdf(command, engine, form, unlimited, encoding):
    dataset().to_netcdf(
        "a.nc", engine=engine, format=form, unlimited_dims=unlimited, encoding={"T": encoding}
    )
    holds_the_dataset(command, xr.load_dataset("a.nc")["T"], "a.nc")
    message = command.fails("compress", "a.nc", "-o", "a.tt")
    assert "T, w" in message or "w, T" in message


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_valid_range_and_unwritten_values(command, form):
    with netCDF4.Dataset("a.nc", "w", format=form) as file:
        file.createDimension("n", 6)
        file.createVariable("a", "i4", "n").setncatts({"valid_range": [2, 4], "missing_value": 3})
        file["a"].set_auto_mask(False)
        file["a"][:] = np.arange(6)
        file.createVariable("b", "f4", "n")[:3] = [280, 281, 282]
    command.reads([np.nan, np.nan, 2, np.nan, 4, np.nan], "a.nc", "--variable", "a")
    command.reads([280, 281, 282, np.nan, np.nan, np.nan], "a.nc", "--variable", "b")
    as_data = ["--variable", "b", "--encoder", "netcdf:default_fill=data"]
    assert "--fill 9.96921e36" in command.fails("compress", "a.nc", *as_data, "-o", "a.tt")


def test_netcdf_groups(command):
    dataset().to_netcdf("a.nc", group="model/run")
    holds_the_dataset(command, dataset()["T"], "a.nc")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("encoding", [{}, PACKED, {"dtype": "f4", "_FillValue": 1e20, "chunks": (2, 3, 4)}])
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_from_xarray(command, version, encoding):
    dataset().to_zarr("a.zarr", zarr_format=version, encoding={"T": encoding})
    holds_the_dataset(command, xr.open_zarr("a.zarr", chunks=None)["T"].load(), "a.zarr")


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2, "order": "F", "dtype": ">f4"},
        {"zarr_format": 2, "compressors": {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 1}},
        {"zarr_format": 2, "compressors": {"id": "zlib", "level": 1}, "dtype": "u1"},
        {"zarr_format": 2, "compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
        {"compressors": zarr.codecs.BloscCodec(), "dtype": "i2"},
        {"compressors": zarr.codecs.GzipCodec(), "dtype": "c16"},
        {"shards": (4, 6, 8), "dtype": "f2"},
    ],
)
def test_zarr_arrays(command, options):
    array = zarr.create_array("a.zarr", shape=VALUES.shape, chunks=(2, 3, 4), **{"dtype": "f8"} | options)
    array[:4] = VALUES[:4]
    command.reads(array[:].astype(complex if array.dtype.kind == "c" else float), "a.zarr")


def image(grid):
    grid.SetExtent(2, 6, 0, 6, 0, 8)
    vectors = np.stack([VALUES, -VALUES, 2 * VALUES], -1).transpose(2, 1, 0, 3).reshape(-1, 3)
    arrays = [
        (grid.GetPointData().SetScalars, "my T", VALUES.astype("f4").ravel("F")),
        (grid.GetPointData().SetVectors, "v", vectors),
        (grid.GetPointData().AddArray, "n", VALUES.astype("i2").ravel("F")),
        (grid.GetCellData().AddArray, "c", VALUES[1:, 1:, 1:].ravel("F")),
    ]
    for add, name, values in arrays:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        add(array)
    return grid


def even_image():
    grid = image(vtk.vtkImageData())
    grid.SetOrigin(1, 2, 3)
    grid.SetSpacing(0.5, 2, 4)
    return grid


def holds_the_image(command, writer, grid, name):
    writer.SetFileName(name)
    writer.SetInputData(grid)
    writer.Write()
    command.reads(np.stack([VALUES, -VALUES, 2 * VALUES], -1), name, "--variable", "v")
    command.reads(VALUES, name, "--variable", "n")
    cells = command.reads(VALUES[1:, 1:, 1:], name, "--variable", "c")
    points = command.reads(VALUES, name, "--variable", "my T")
    xs = np.array([grid.GetPoint(i)[0] for i in range(5)])
    np.testing.assert_allclose(coordinates(points["axes"][0], 5), xs)
    np.testing.assert_allclose(coordinates(cells["axes"][0], 4), (xs[1:] + xs[:-1]) / 2)


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize(("mode", "coded"), [("Ascii", 0), ("Binary", 1), ("Appended", 0), ("Appended", 1)])
@pytest.mark.parametrize(("order", "header", "pieces"), [("Little", 32, 1), ("Big", 64, 3)])
def test_vtk_xml(command, compressor, mode, coded, order, header, pieces):
    writer = vtk.vtkXMLImageDataWriter()
    for setting in [
        f"CompressorTypeTo{compressor}",
        f"DataModeTo{mode}",
        f"ByteOrderTo{order}Endian",
        f"HeaderTypeToUInt{header}",
    ]:
        getattr(writer, f"Set{setting}")()
    writer.SetEncodeAppendedData(coded)
    writer.SetBlockSize(512)
    writer.SetNumberOfPieces(pieces)
    holds_the_image(command, writer, even_image(), "a.vti")


@pytest.mark.parametrize("mode", ["ASCII", "Binary"])
def test_vtk_legacy_and_rectilinear(command, mode):
    uneven = image(vtk.vtkRectilinearGrid())
    for letter, length in zip("XYZ", VALUES.shape, strict=True):
        getattr(uneven, f"Set{letter}Coordinates")(numpy_to_vtk(np.arange(length) ** 2.0, deep=True))
    for grid in [even_image(), uneven]:
        writer = vtk.vtkDataSetWriter()
        getattr(writer, f"SetFileTypeTo{mode}")()
        holds_the_image(command, writer, grid, "a.vtk")
    holds_the_image(command, vtk.vtkXMLRectilinearGridWriter(), uneven, "a.vtr")


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", ">f8"])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("Nifti1Image", "a.nii"),
        ("Nifti1Image", "a.nii.gz"),
        ("Nifti2Image", "a.nii"),
        ("Nifti1Pair", "a.img"),
        ("Nifti1Pair", "a.hdr"),
    ],
)
def test_nifti(command, kind, name, dtype):
    kind = getattr(nibabel, kind)
    affine = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 3, -72], [0, 0, 0, 1]])
    made = kind(VALUES * 1.5 - 20, affine, kind.header_class(endianness=np.dtype(dtype).byteorder))
    made.set_data_dtype(dtype)
    nibabel.save(made, name)
    axes = command.reads(nibabel.load(name).get_fdata(), name)["axes"]
    assert [(axis["name"], axis["origin"], axis["step"]) for axis in axes] == [
        ("x", 90, -2),
        ("y", -126, 2),
        ("z", -72, 3),
    ]


def test_damaged_files_give_one_message_or_a_field(command):
    dataset().to_netcdf("a.nc", encoding={"T": {"zlib": True}})
    dataset().to_netcdf("b.nc", engine="scipy")
    nibabel.save(nibabel.Nifti1Image(VALUES, np.eye(4)), "a.nii")
    writer = vtk.vtkXMLImageDataWriter()
    writer.SetFileName("a.vti")
    writer.SetInputData(even_image())
    writer.Write()
    for name, variable in [("a.nc", "T"), ("b.nc", "T"), ("a.nii", None), ("a.vti", "c")]:
        whole = Path(name).read_bytes()
        for share in [0.01, 0.1, 0.3, 0.6]:
            Path(name).write_bytes(whole[: int(share * len(whole))])
            assert name in command.fails(
                "compress", name, *(["--variable", variable] if variable else []), "-o", "a.tt"
            )


def vtk_values(path):
    reader = vtk.vtkXMLImageDataReader() if path.suffix == ".vti" else vtk.vtkStructuredPointsReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    return vtk_to_numpy(grid.GetPointData().GetArray(0)).reshape(grid.GetDimensions(), order="F")


@pytest.mark.filterwarnings("ignore")
def test_the_public_files(command, data):
    for path in [data / "formats/hydrogen.vti", data / "formats/ironProt.vtk"]:
        command.reads(vtk_values(path), path)
    steps = sorted(data.glob("fields/fingers/*.vti"))
    assert command.reads(np.stack([vtk_values(path) for path in steps]), *steps)["axes"][0]["name"] == "step"
    brain = data / "formats/avg152T1_RL_nifti.nii.gz"
    command.reads(nibabel.load(brain).get_fdata(), brain)
    for name in ["formats/btreev2.hdf5", "formats/compressed.hdf5"]:
        with h5py.File(data / name) as file:
            for variable in file:
                command.reads(file[variable][:], data / name, "--variable", variable)
    with h5py.File(data / "fields/isabel.h5") as file:
        command.reads(file["wind/speed"][:], data / "fields/isabel.h5")
    assert command("info", data / "formats/groups.hdf5")["variables"] == []
    for name, variables in [("eraint_uvz.nc", "uvz"), ("tos_O1_2001-2002.nc", ["tos"])]:
        with xr.open_dataset(data / "fields" / name, decode_times=False) as file:
            for variable in variables:
                command.reads(file[variable].values, data / "fields" / name, "--variable", variable)
                command("export", "a.tt", "-o", "back.nc")
                xr.testing.assert_allclose(
                    xr.load_dataset("back.nc", decode_times=False)[variable], file[variable], atol=1e-4
                )
