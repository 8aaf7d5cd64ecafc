"""The public fields that patches are measured on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import itnt

from .measure import DATA

FLAME = {"shape": (1000, 335), "dtype": "f4"}
WINDS = "fields/eraint_uvz.nc"


@dataclass(frozen=True)
class RealField:
    files: str
    """A pattern under the data folder."""
    tol: float
    """The relative l2 error at which sizes are compared."""
    settings: dict[str, Any] = field(default_factory=dict)
    dtype: str = "f4"

    def values(self) -> NDArray[Any]:
        exact = itnt.compress(sorted(DATA.glob(self.files)), max_error=0, **self.settings)
        return np.asarray(exact).astype(self.dtype)


FIELDS = {
    "flame T": RealField("flame/T_K_id000.dat", 1e-3, FLAME),
    "flame OH": RealField("flame/YOH_id000.dat", 1e-2, FLAME),
    "eraint u": RealField(WINDS, 1e-2, {"variable": "u"}),
    "eraint v": RealField(WINDS, 1e-2, {"variable": "v"}),
    "eraint z": RealField(WINDS, 1e-4, {"variable": "z"}),
    "isabel": RealField("fields/isabel.h5", 1e-2),
    "fingers": RealField("fields/fingers/*.vti", 1e-2),
    "etopo5": RealField("fields/etopo5.nc", 1e-2),
    "ch2better": RealField("fields/ch2better.nii.gz", 2e-2, dtype="u1"),
    "ironProt": RealField("formats/ironProt.vtk", 2e-2, dtype="u1"),
    "hydrogen": RealField("formats/hydrogen.vti", 1e-2),
    "avg152T1": RealField("formats/avg152T1_RL_nifti.nii.gz", 2e-2, dtype="u1"),
}
# Those of over four million points.
LARGE = ("isabel", "fingers", "etopo5", "ch2better")
# It has missing points, which the peers do not take.
MASKED = RealField("fields/tos_O1_2001-2002.nc", 1e-3)
