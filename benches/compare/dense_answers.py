"""Reads a file of SZ3 or SPERR and answers in NumPy. It imports little, as its memory is measured."""

import json
import sys
import timeit

import h5py
import hdf5plugin  # noqa: F401 (it registers the filters)
import numpy as np


def answer(path: str, question: str) -> object:
    with h5py.File(path) as file:
        values = file["field"][:]
    if question == "mean":
        return values.mean(0)
    moments = values.sum(), values.std(), values.min(), values.max()
    return moments, np.quantile(values, [0.5, 0.9, 0.99]), np.histogram(values, 50)


print(
    json.dumps({"seconds": min(timeit.repeat(lambda: answer(sys.argv[1], sys.argv[2]), number=1, repeat=5))})
)
