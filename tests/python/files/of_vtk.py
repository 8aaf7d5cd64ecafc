import numpy as np
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkIOLegacy as legacy
from vtkmodules import vtkIOXML as xml
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid

from .trial import Case, Unsound

TYPES = ["f4", "f8", "i1", "u1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "bit"]
NAMES = ["T", "my T", "T>300", 'a<b & "c"', "100% é", "it's"]
ROLES = {
    1: ["Scalars", "GlobalIds", "PedigreeIds"],
    2: ["Scalars", "TCoords"],
    3: ["Scalars", "Vectors", "Normals"],
    9: ["Tensors"],
}

core.vtkObject.GlobalWarningDisplayOff()


def named(array, name):
    array.SetName(name)
    return array


def bits(values):
    array = core.vtkBitArray()
    array.SetNumberOfComponents(values.shape[1])
    for value in values.flat:
        array.InsertNextValue(int(value))
    return array


def texts(count):
    array = core.vtkStringArray()
    for number in range(count):
        array.InsertNextValue(["", "two words\nand <lines>", "long " * 30][number % 3])
    return array


def grid_of(draws):
    shape = [draws.number(1, 9) for _ in range(3)]
    first = [draws.number(-3, 3) for _ in range(3)] if draws.chance("moved", 0.4) else [0] * 3
    grid = draws.pick("grid", vtkImageData, vtkImageData, vtkRectilinearGrid)()
    grid.SetExtent(
        *(end for start, points in zip(first, shape, strict=True) for end in (start, start + points - 1))
    )
    if isinstance(grid, vtkImageData):
        grid.SetOrigin(*draws.rng.normal(size=3))
        grid.SetSpacing(*draws.rng.choice([0.1, 2.0, -0.5], 3))
        if draws.chance("mirrored", 0.2):
            grid.SetDirectionMatrix(*np.diag(draws.rng.choice([-1.0, 1.0], 3)).flat)
    else:
        for letter, points in zip("XYZ", shape, strict=True):
            getattr(grid, f"Set{letter}Coordinates")(numpy_to_vtk(draws.coordinates(points), deep=True))
    draws.options["shape"] = shape
    return grid


def add_arrays(draws, grid, data, count, name):
    if draws.chance("neighbours", 0.4):
        grid.GetFieldData().AddArray(named(texts(2), "notes"))
        grid.GetFieldData().AddArray(named(numpy_to_vtk(np.array([0.5]), deep=True), "TimeValue"))
        data.AddArray(named(texts(count), "labels"))
        data.AddArray(named(bits(draws.values((count, 1), "?")), "flags"))
        data.SetGlobalIds(
            named(numpy_to_vtk(np.arange(count), deep=True, array_type=core.VTK_ID_TYPE), "ids")
        )
    components = draws.pick("components", 1, 1, 1, 2, 3, 9)
    dtype = draws.pick("dtype", *TYPES)
    values = draws.values((count, components), "?" if dtype == "bit" else dtype)
    array = named(bits(values) if dtype == "bit" else numpy_to_vtk(values, deep=True), name)
    role = draws.pick("role", None, *ROLES[components])
    data.AddArray(array) if role is None else getattr(data, f"Set{role}")(array)
    if draws.chance("resampled", 0.15):
        data.AddArray(
            named(
                numpy_to_vtk(draws.values(count, "?").astype("i1"), deep=True, array_type=core.VTK_CHAR),
                "vtkValidPointMask",
            )
        )
    if draws.chance("blanked", 0.15):
        hidden = 32 if data is grid.GetCellData() else 2
        data.AddArray(
            named(
                numpy_to_vtk(draws.rng.choice([0, 1, hidden], count).astype("u1"), deep=True), "vtkGhostType"
            )
        )


def saved(draws, grid):
    """The path of the file, and its reader."""
    kind = "ImageData" if isinstance(grid, vtkImageData) else "RectilinearGrid"
    if draws.chance("legacy", 0.4):
        path = "a.vtk"
        writer = legacy.vtkDataSetWriter()
        writer.SetFileType(draws.pick("file type", 1, 2))
        writer.SetFileVersion(draws.pick("version", 42, 51))
        reader = legacy.vtkDataSetReader()
        for role in ["Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "TCoords", "Fields"]:
            getattr(reader, f"ReadAll{role}On")()
    else:
        path = "a.vti" if kind == "ImageData" else "a.vtr"
        writer = getattr(xml, f"vtkXML{kind}Writer")()
        writer.SetDataMode(draws.pick("mode", 0, 1, 2))
        writer.SetCompressorType(draws.pick("compressor", 0, 1, 2, 3))
        writer.SetByteOrder(draws.pick("byte order", 0, 1))
        writer.SetHeaderType(draws.pick("header", 32, 64))
        writer.SetEncodeAppendedData(draws.chance("base64", 0.5))
        writer.SetBlockSize(draws.pick("block", 64, 32768))
        has_bits = "neighbours" in draws.options or draws.options["dtype"] == "bit"
        writer.SetNumberOfPieces(
            1 if has_bits or min(draws.options["shape"]) < 4 else draws.pick("pieces", 1, 2, 3)
        )
        reader = getattr(xml, f"vtkXML{kind}Reader")()
    writer.SetFileName(path)
    writer.SetInputData(grid)
    assert writer.Write()
    reader.SetFileName(path)
    return path, reader


def write(draws):
    grid = grid_of(draws)
    is_on_cells = draws.chance("cells", 0.3)
    name = draws.pick("name", *NAMES)
    count = grid.GetNumberOfCells() if is_on_cells else grid.GetNumberOfPoints()
    add_arrays(draws, grid, grid.GetCellData() if is_on_cells else grid.GetPointData(), count, name)
    path, reader = saved(draws, grid)
    reader.Update()
    grid = reader.GetOutput()
    data = grid.GetCellData() if is_on_cells else grid.GetPointData()
    array = data.GetArray(name)
    if array is None:
        raise Unsound
    values = np.array([array.GetTuple(place) for place in range(count)])
    if data.HasArray("vtkValidPointMask"):
        values[vtk_to_numpy(data.GetArray("vtkValidPointMask")) == 0] = np.nan
    if data.HasArray("vtkGhostType"):
        values[vtk_to_numpy(data.GetArray("vtkGhostType")) & (32 if is_on_cells else 2) != 0] = np.nan
    shape = draws.options["shape"]
    coordinates = {}
    for axis, points in enumerate(shape):
        own = np.array([grid.GetPoint(place * int(np.prod(shape[:axis])))[axis] for place in range(points)])
        coordinates[axis] = (own[1:] + own[:-1]) / 2 if is_on_cells and points > 1 else own
    values = values.reshape(*[own.size for own in coordinates.values()][::-1], -1).transpose(2, 1, 0, 3)
    return Case(
        f"{path}/{name}",
        values[..., 0] if values.shape[3] == 1 else values,
        draws.options,
        coordinates,
        roundoff=1e-13,
        feature="bits in several components" if draws.options["dtype"] == "bit" else None,
    )
