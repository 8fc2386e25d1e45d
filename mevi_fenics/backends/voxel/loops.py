"""The compiled loops of ``box.c``, for complex fields in NumPy.

A product with the posterior's precision is nearly all Fourier transforms and sums of products.
SciPy's wheels use a quarter of a modern processor's vector width, and NumPy passes through memory
for every term. Both remain the fallback, for real fields and for a machine with no compiler.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from mevi_fenics.linalg.compiled import compiled

SHORTEST_SIDE = 8
"""The most transforms that run side by side."""


class Term(NamedTuple):
    """One term of a table: ``out[row] += factor · field · in[column]``, voxel by voxel.

    The field is an array over the box, or None for 1. It may be taken `conjugated`.
    """

    row: int
    column: int
    field: Any = None
    factor: complex = 1
    conjugated: bool = False


_TERM = np.dtype("i8, i8, i8, u8, c8, f4", align=True)
"""The C file's ``Term``."""


@cache
def library() -> ctypes.CDLL | None:
    """The loops, or None if they cannot be built."""
    loops = compiled(Path(__file__).with_name("box.c"))
    if loops is not None:
        address, integer = ctypes.c_void_p, ctypes.c_int64
        loops.transform.argtypes = [address, address, integer, address, address, ctypes.c_float]
        loops.combine.argtypes = [address, integer, address, address, integer, integer]
    return loops


def transformed(values: np.ndarray, sign: int, spent: bool) -> np.ndarray | None:
    """The unitary transform over the last three axes, or None if the loops cannot take it.

    Args:
        values: Fields on the box.
        sign: Of the exponent: −1 towards the spectrum, and 1 back.
        spent: Whether the values may be overwritten.
    """
    loops, shape = library(), values.shape[-3:]
    if loops is None or values.dtype != np.complex64 or not _is_transformable(shape):
        return None
    values = np.ascontiguousarray(values)
    out = values if spent else np.empty_like(values)
    sides, roots = np.array(shape, np.int64), _roots(shape, sign)
    count = values.size // int(sides.prod())
    addresses = sides.ctypes.data, roots.ctypes.data
    if loops.transform(values.ctypes.data, out.ctypes.data, count, *addresses, sign):
        raise MemoryError
    return out


class Combination:
    """A table's terms, as the loops take them.

    The terms are in the order of their rows. Their fields are contiguous, in single precision.
    """

    def __init__(self, terms: Sequence[Term], rows: int) -> None:
        self._terms, self._rows = terms, rows  # the terms keep their fields alive
        self._shapes = {term.field.shape for term in terms if term.field is not None}
        self._packed = np.zeros(len(terms), _TERM)
        for number, (row, column, field, factor, conjugated) in enumerate(terms):
            parts, address = (0, 0) if field is None else (field.itemsize // 4, field.ctypes.data)
            self._packed[number] = row, column, parts, address, factor, -1 if conjugated else 1

    def __call__(self, columns: Sequence[np.ndarray]) -> np.ndarray | None:
        """The (rows, ...) image of some fields, or None if the loops cannot take them."""
        loops, first = library(), columns[0]
        if loops is None or first.dtype != np.complex64 or first.size < SHORTEST_SIDE**3:
            return None
        if len(self._shapes | {column.shape for column in columns}) > 1:
            raise ValueError("The fields of a table and its columns lie on different boxes.")
        inputs = [np.ascontiguousarray(column, np.complex64) for column in columns]
        addresses = np.array([column.ctypes.data for column in inputs], np.uint64)
        out = np.empty((self._rows, *first.shape), np.complex64)
        table, arrays = self._packed.ctypes.data, (addresses.ctypes.data, out.ctypes.data)
        loops.combine(table, len(self._packed), *arrays, self._rows, first.size)
        return out


@cache
def _is_transformable(shape: tuple[int, ...]) -> bool:
    """Whether each side is long enough, and has no prime factor over 5."""
    return all(SHORTEST_SIDE <= side == next_fast_len(side, real=True) for side in shape)


@cache
def _roots(shape: tuple[int, ...], sign: int) -> np.ndarray:
    """The roots of unity for each side in turn."""
    turns = np.concatenate([np.arange(side) / side for side in shape])
    return np.exp(sign * 2j * np.pi * turns).astype(np.complex64)
