import contextlib

import nibabel
import numpy as np
from nibabel.eulerangles import euler2mat

from .trial import Case

TYPES = ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"]
KINDS = [
    ("Nifti1Image", "a.nii"),
    ("Nifti1Image", "a.nii.gz"),
    ("Nifti2Image", "a.nii"),
    ("Nifti2Image", "a.nii.gz"),
    ("Nifti1Pair", "a.img"),
    ("Nifti1Pair", "a.hdr.gz"),
    ("Nifti2Pair", "a.hdr"),
]


def affine(draws):
    turn = np.eye(3)[draws.rng.permutation(3)] * draws.rng.choice([-1, 1], 3)
    if draws.chance("oblique", 0.1):
        turn = turn @ euler2mat(0.3, 0.2, 0.1)
    return nibabel.affines.from_matvec(
        turn * draws.rng.choice([0.3, 1, 2, 4], 3), draws.rng.normal(size=3) * 50
    )


def write(draws):
    kind, path = draws.pick("kind", *KINDS)
    kind = getattr(nibabel, kind)
    dtype = np.dtype(draws.pick("dtype", *TYPES))
    shape = draws.shape(1, 5)
    is_scaled = (
        dtype.kind in "iu" and dtype.itemsize < 8 and np.prod(shape) > 3 and draws.chance("scaled", 0.4)
    )
    values = draws.values(shape, "f8" if is_scaled else dtype)
    image = kind(values, None, kind.header_class(endianness=draws.pick("order", "<", ">")))
    image.set_data_dtype(dtype)
    forms = draws.pick("forms", "q", "s", "qs", "none")
    if "q" in forms:
        image.set_qform(affine(draws), draws.number(1, 5))
    if "s" in forms:
        image.set_sform(affine(draws), draws.number(1, 5))
    image.header["pixdim"][4] = draws.pick("time step", 0.72, 2)
    image.header["toffset"] = draws.pick("start", 0, 12.5)
    if draws.chance("extension", 0.2):
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note " * 9))
    nibabel.save(image, path)

    image = nibabel.load(path)
    coordinates = {}
    if "oblique" not in draws.options:
        for axis, points in enumerate(shape[:3]):
            row = np.abs(image.affine[:3, axis]).argmax()
            coordinates[axis] = image.affine[row, 3] + image.affine[row, axis] * np.arange(points)
    if len(shape) > 3:
        coordinates[3] = image.header["toffset"] + image.header.get_zooms()[3] * np.arange(shape[3])
    opened = (lambda: contextlib.nullcontext(image.dataobj)) if ".nii" in path else None
    return Case(path, np.asarray(image.dataobj), draws.options, coordinates, roundoff=1e-6, opened=opened)
