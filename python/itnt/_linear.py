"""Matrices that act on fields."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _arrays, _graph
from ._base import MAX_DENSE_BYTES, AxisKey, Path
from ._create import axis_of, from_cores
from ._errors import InvalidError, LimitError
from ._field import Field
from ._native import Axis, Linear, Stored
from ._operands import node_of
from ._results import reported
from ._settings import settings, whole_number

Sites = tuple[list[Axis], list[tuple[int, int]]]
GridLike = Field | Sequence[Field] | Sequence[int]
End = str | float
Ends = End | tuple[End, End]
Term = tuple[complex, Mapping[int, ArrayLike]]


def _sites(grid: GridLike, layout: str) -> Sites:
    """The grid of a field, of some axes, or of a shape."""
    if isinstance(grid, Field) and grid._node.step != "coordinate":
        return grid._stored.sites
    axes = [
        axis_of(own) if isinstance(own, Field) else Axis(whole_number("a length", own, 1))
        for own in ([grid] if isinstance(grid, Field) else grid)
    ]
    return Linear.sites_for(axes, layout)


def _train(values: Field | ArrayLike) -> Stored:
    """An array is stored to its roundoff."""
    return (
        values._stored
        if isinstance(values, Field)
        else Field(node_of(values))._train("interleaved", settings())._stored
    )


def _place(sites: Sites, axis: AxisKey) -> int:
    names = [own.name for own in sites[0]]
    if isinstance(axis, str) and axis in names:
        return names.index(axis)
    if isinstance(axis, str) or not -len(names) <= operator.index(axis) < len(names):
        raise InvalidError(f"there is no axis {axis!r}; the axes are {tuple(names)}")
    return axis % len(names)


def _ends(boundary: Ends) -> tuple[str, str]:
    pair = boundary if isinstance(boundary, tuple | list) else (boundary, boundary)
    if len(pair) != 2:
        raise InvalidError("an axis has two ends")
    low, high = ("0" if end == 0 else str(end) for end in pair)
    return low, high


def _square(matrix: ArrayLike) -> NDArray[Any]:
    array = _arrays.as_numbers(matrix)
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise InvalidError(f"a square matrix is needed, not an array of shape {array.shape}")
    return array


class LinearOperator:
    """A matrix of any size, as one small tensor a site. It is also known as a matrix product operator.

    `A @ f` is a field, and `A @ B`, `A + B` and `2 * A` are exact operators. Where a grid is asked for, give
    a list of axes from `itnt.axis`, a shape, or a field whose grid it is to be. `layout` applies to the first
    two.
    """

    __array_ufunc__ = None

    def __init__(self, linear: Linear) -> None:
        self._linear = linear

    @classmethod
    def from_cores(
        cls, cores: Iterable[ArrayLike], grid: GridLike | None = None, *, layout: str = "interleaved"
    ) -> LinearOperator:
        """The operator of cores of shape (left, out, in, right). With no grid, it takes a field's own."""
        return cls._of_cores(cores, None if grid is None else _sites(grid, layout))

    @classmethod
    def _of_cores(cls, cores: Iterable[ArrayLike], sites: Sites | None) -> LinearOperator:
        arrays = [_arrays.as_numbers(core) for core in cores]
        if not arrays or any(array.ndim != 4 for array in arrays):
            raise InvalidError("an operator is a list of arrays of shape (left, out, in, right)")
        is_complex = any(np.iscomplexobj(array) for array in arrays)
        parts = [(array.shape, array.astype("c16" if is_complex else "f8").tobytes()) for array in arrays]
        return cls(Linear(parts, is_complex, sites))

    @classmethod
    def from_matrix(
        cls,
        matrix: ArrayLike,
        grid: GridLike | None = None,
        *,
        tol: float | None = None,
        layout: str = "interleaved",
    ) -> LinearOperator:
        """The operator of a small square matrix, whose rows are the points of the grid in C order."""
        array = _square(matrix)
        sites = _sites([len(array)] if grid is None else grid, layout)
        entries = array.astype("c16").tobytes()
        linear, report = Linear.of_matrix(len(array), entries, np.iscomplexobj(array), sites, settings(tol))
        reported(report)
        return cls(linear)

    @classmethod
    def from_terms(cls, dims: Sequence[int], terms: Iterable[Term]) -> LinearOperator:
        """A sum of local terms on sites with `dims` values. Each is a weight and `{site: matrix}`.

        The Ising chain is
        `[(-1, {k: Z, k + 1: Z}) for k in range(n - 1)] + [(-1, {k: X}) for k in range(n)]`.
        """
        parts = []
        is_complex = False
        for weight, factors in terms:
            arrays = {whole_number("a site", site, 0): _square(own) for site, own in dict(factors).items()}
            is_complex |= np.iscomplexobj(weight) or any(np.iscomplexobj(own) for own in arrays.values())
            matrices = [(site, len(own), own.astype("c16").tobytes()) for site, own in arrays.items()]
            parts.append(((complex(weight).real, complex(weight).imag), matrices))
        lengths = [whole_number("a length", dim, 1) for dim in dims]
        sites = ([Axis(dim) for dim in lengths], list(enumerate(lengths)))
        return cls(Linear.of_terms(sites, parts, is_complex, settings()))

    @classmethod
    def identity(cls, grid: GridLike, *, layout: str = "interleaved") -> LinearOperator:
        """The operator that changes nothing."""
        return cls.shift(grid, 0, 0, layout=layout)

    @classmethod
    def diagonal(cls, values: Field | ArrayLike) -> LinearOperator:
        """The operator that multiplies by a field, point by point."""
        return cls(Linear.diagonal(_train(values), settings()))

    @classmethod
    def shift(
        cls, grid: GridLike, axis: AxisKey = 0, n: int = 1, *, boundary: End = 0, layout: str = "interleaved"
    ) -> LinearOperator:
        """Moves the values `n` points up an axis, as `Field.shift` does. `boundary` is as for `laplace`."""
        sites = _sites(grid, layout)
        if abs(operator.index(n)) >= 2**62:
            raise InvalidError(f"a shift of {n} points passes the limit of an axis")
        return cls(Linear.shift(sites, _place(sites, axis), -n, _ends(boundary)[0], settings()))

    @classmethod
    def difference(
        cls,
        grid: GridLike,
        axis: AxisKey = 0,
        stencil: str = "central",
        *,
        boundary: Ends = 0,
        layout: str = "interleaved",
    ) -> LinearOperator:
        """A `forward`, `backward`, `central` or `second` difference along an axis, over its step."""
        sites = _sites(grid, layout)
        return cls(Linear.difference(sites, _place(sites, axis), stencil, _ends(boundary), settings()))

    @classmethod
    def laplace(
        cls, grid: GridLike, boundary: Ends | Mapping[AxisKey, Ends] = 0, *, layout: str = "interleaved"
    ) -> LinearOperator:
        """The sum of the second differences along all axes.

        `boundary` says what lies one step past an end: `0`, the end's own value for `"neumann"`, or that of
        the other end for `"periodic"`. It may be a pair for the two ends, or a dict by axis in which 0 is the
        default.
        """
        sites = _sites(grid, layout)
        ends = [_ends(0 if isinstance(boundary, Mapping) else boundary)] * len(sites[0])
        for axis, own in boundary.items() if isinstance(boundary, Mapping) else ():
            ends[_place(sites, axis)] = _ends(own)
        return cls(Linear.laplace(sites, ends, settings()))

    # Other libraries

    @classmethod
    def from_quimb(
        cls, other: Any, grid: GridLike | None = None, *, layout: str = "interleaved"
    ) -> LinearOperator:
        """The operator of a `quimb.tensor.MatrixProductOperator` with open ends."""
        if other.cyclic:
            raise InvalidError("an operator has open ends, and this one is cyclic")
        cores = []
        for site in range(other.L):
            left = [other.bond(site - 1, site)] if site > 0 else []
            right = [other.bond(site, site + 1)] if site + 1 < other.L else []
            core = np.asarray(
                other[site].transpose(*left, other.upper_ind(site), other.lower_ind(site), *right).data
            )
            core = core if left else core[None]
            cores.append((core if right else core[..., None]) * 10.0 ** (other.exponent / other.L))
        return cls.from_cores(cores, grid, layout=layout)

    def to_quimb(self) -> Any:
        """It as a `quimb.tensor.MatrixProductOperator`."""
        import quimb.tensor

        arrays = [core.transpose(0, 3, 1, 2) for core in self.cores]
        arrays[0] = arrays[0][0]
        arrays[-1] = arrays[-1][..., 0, :, :]
        return quimb.tensor.MatrixProductOperator(arrays, shape="lrud")

    @classmethod
    def from_seemps(
        cls, other: Any, grid: GridLike | None = None, *, layout: str = "interleaved"
    ) -> LinearOperator:
        """The operator of a SeeMPS `MPO`, `MPOList` or `MPOSum`."""
        return cls.from_cores(list(other.join() if hasattr(other, "mpos") else other), grid, layout=layout)

    def to_seemps(self) -> Any:
        """It as a `seemps.operators.MPO`."""
        import seemps.operators

        return seemps.operators.MPO(self.cores)

    @classmethod
    def load(cls, path: Path) -> LinearOperator:
        """The `MPO` in an HDF5 file of ITensors. `run.h5/H` names one of several."""
        return cls(Linear.load(path, settings()))

    def save(self, path: Path) -> None:
        """Writes it to an `.h5` file, as the ITensors `MPO` named `H`."""
        self._linear.save(path, settings())

    # What it is

    @property
    def cores(self) -> list[NDArray[Any]]:
        """Arrays of shape (left, out, in, right). They include any padding."""
        return [
            np.frombuffer(raw, self.dtype).reshape(shape) for shape, raw in self._linear.cores(settings())
        ]

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of each inner bond."""
        return tuple(shape[0] for shape in self._linear.shapes[1:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(complex if self._linear.is_complex else float)

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and its columns, as a matrix."""
        return math.prod(self._lengths(1)), math.prod(self._lengths(2))

    def _lengths(self, side: int) -> list[int]:
        """The shape of a result for the side 1, and of an argument for 2."""
        sites = self._linear.sites
        return [axis.points for axis in sites[0]] if sites else [shape[side] for shape in self._linear.shapes]

    def __repr__(self) -> str:
        bits = " x ".join(
            f"2^{math.log2(count):.4g}" if count > 2**20 else str(count) for count in self.shape
        )
        return f"<itnt.LinearOperator ({bits}) {self.dtype}, rank {max(self.ranks, default=1)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of_cores, (self.cores, self._linear.sites)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise InvalidError("an operator has no array to share")
        if math.prod(self.shape) * self.dtype.itemsize > MAX_DENSE_BYTES:
            raise LimitError(f"{self!r} is too large to expand")
        return np.asarray(
            np.frombuffer(self._linear.matrix(settings()), self.dtype).reshape(self.shape), dtype
        )

    # Arithmetic

    @property
    def T(self) -> LinearOperator:
        """The transpose."""
        return LinearOperator(self._linear.transposed())

    @property
    def H(self) -> LinearOperator:
        """The adjoint: the conjugate of the transpose."""
        return self.T.conj()

    def conj(self) -> LinearOperator:
        return LinearOperator(self._linear.conjugate())

    def round(self, tol: float | None = None, *, max_rank: int | None = None) -> LinearOperator:
        """The nearest operator of lower rank in the Frobenius norm.

        That norm hardly sees what a derivative on a fine grid does to a smooth field, so do not round one.
        """
        linear, report = self._linear.round(settings(tol, max_rank))
        reported(report)
        return LinearOperator(linear)

    @staticmethod
    def _sum(*terms: tuple[complex, LinearOperator]) -> LinearOperator:
        parts = [((complex(weight).real, complex(weight).imag), own._linear) for weight, own in terms]
        return LinearOperator(Linear.sum(parts, settings()))

    def __add__(self, other: LinearOperator) -> LinearOperator:
        return self._sum((1, self), (1, other)) if isinstance(other, LinearOperator) else NotImplemented

    def __radd__(self, other: int) -> LinearOperator:
        """`sum` starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: LinearOperator) -> LinearOperator:
        return self._sum((1, self), (-1, other)) if isinstance(other, LinearOperator) else NotImplemented

    def __mul__(self, factor: complex) -> LinearOperator:
        if not isinstance(factor, numbers.Complex):
            return NotImplemented
        return self._sum((complex(factor), self))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> LinearOperator:
        if not isinstance(divisor, numbers.Complex):
            return NotImplemented
        return self * (1 / complex(divisor))

    def __neg__(self) -> LinearOperator:
        return self * -1

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, LinearOperator):
            return LinearOperator(self._linear.after(other._linear, settings()))
        result = self.apply(other)
        if isinstance(other, Field):
            return result
        return np.asarray(result).ravel() if np.ndim(other) == 1 else np.asarray(result)

    def apply(
        self, field: Field | ArrayLike, tol: float | None = None, *, max_rank: int | None = None
    ) -> Field:
        """`A @ field` within a relative error. The error counts the roundoff of terms that cancel."""
        stored, report = self._linear.apply(self._argument(field), settings(tol, max_rank))
        return Field(_graph.leaf(stored), None, reported(report))

    def _argument(self, field: Field | ArrayLike) -> Stored:
        """The train of a field, of a number, or of an array with one value a column."""
        if isinstance(field, Field):
            return field._stored
        array = _arrays.as_numbers(field)
        if array.ndim == 0:
            cores = [np.ones((1, shape[2], 1)) for shape in self._linear.shapes]
            return from_cores([array * cores[0], *cores[1:]])._stored
        if array.size != self.shape[1]:
            raise InvalidError(f"an array of shape {array.shape} does not fit {self!r}")
        return _train(array.reshape(self._lengths(2)))
