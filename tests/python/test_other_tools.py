"""Files as NumPy, VTK and the tensor-train peers really write and read them. `itnt` must be on the path."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

MANUAL = Path(__file__).resolve().parents[2] / "docs" / "formats.md"
VALUES = np.arange(1.0, 61).reshape(3, 20)


def itnt(*args):
    return subprocess.run(["itnt", *args], check=True, capture_output=True, text=True)


def through_a_train(*source):
    itnt("compress", *source, "-o", "a.tt")
    itnt("export", "a.tt", "-o", "back.npy")
    return np.load("back.npy")


@pytest.mark.parametrize("library", ["quimb", "teneva", "seemps"])
def test_the_manuals_round_trip(library):
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    [code] = [block for block in blocks if re.search(f"(import|from) {library}", block)]
    assert "assert np.allclose" in code
    exec(code, {})


@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f8", "u1", ">i2", "<i8", "?", "<c8", ">c16"])
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_files(dtype, version):
    values = np.asfortranarray((VALUES * (1 + 2j) if "c" in dtype else VALUES % 7).astype(dtype))
    with open("a.npy", "wb") as file:
        np.lib.format.write_array(file, values, version)
    assert np.allclose(through_a_train("a.npy"), values.astype(complex))


def test_compressed_archives():
    np.savez_compressed("one.npz", VALUES)
    np.savez_compressed("two.npz", T=VALUES, P=-VALUES)
    assert np.allclose(through_a_train("one.npz"), VALUES)
    assert np.allclose(through_a_train("two.npz", "--variable", "P"), -VALUES)


@pytest.mark.parametrize("name", ["plain", "a<b>&\"c' é", '"><x y="'])
def test_vti_opens_in_vtk_and_its_name_stays_text(name):
    axes = ["--axis", "x=1:3:2", "--axis", "y=0:1:3", "--axis", "z=-1:0:1"]
    itnt("eval", "x + 10*y + 100*z", *axes, "-o", "a.tt")
    itnt("export", "a.tt", "-o", f"{name}.vti")
    reader = vtkXMLImageDataReader()
    reader.SetFileName(f"{name}.vti")
    reader.Update()
    image = reader.GetOutput()
    points = np.array([image.GetPoint(i) for i in range(image.GetNumberOfPoints())])
    assert image.GetDimensions() == (4, 8, 2)
    assert image.GetPointData().GetArrayName(0) == name
    assert np.allclose(vtk_to_numpy(image.GetPointData().GetArray(0)), points @ [1, 10, 100])
