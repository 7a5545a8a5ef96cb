"""NumPy's ``.npy`` files. Only arrays of numbers are read, so nothing is ever unpickled."""

import io
import math
import warnings
from mmap import mmap
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from cdsma.errors import InputError
from topologies.limits import MAX_CELLS
from topologies.source import Source


def read_array(path: Path, data: bytes | mmap) -> NDArray[Any]:
    """A view of the file's bytes. ``np.load`` would allocate whatever the header claims."""
    file = io.BytesIO(data[: 2**17])  # the header
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that Python 2 wrote the header
            is_first = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, by_column, kind = read_header(file)
        if kind.kind not in "biuf":
            raise InputError(
                f"{path} holds no plain numbers, and pickled objects are never loaded; "
                "save it with np.save(FILE, np.asarray(matrix, dtype=float))"
            )
        if len(data) - file.tell() > math.prod(shape) * kind.itemsize > 0:
            raise InputError(f"{path} has data after its array; save one array, with np.stack")
        values = np.frombuffer(data, kind, math.prod(shape), file.tell())
        return values.reshape(shape, order="F" if by_column else "C")
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, SyntaxError, TokenError, RecursionError):
        raise InputError(f"{path}: the NumPy array is cut short or damaged") from None


def as_table(path: Path, values: NDArray[Any]) -> Source:
    """The array as a table in text, whose lines are its rows."""
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"{path} holds an array of the shape {values.shape}, and a map is a square matrix "
            "or has a link on each row"
        )
    if values.size > MAX_CELLS or values.shape[1] ** 2 > MAX_CELLS:
        raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells, as a matrix")
    text = io.StringIO()
    np.savetxt(text, values, "%s" if values.dtype.kind == "f" else "%d", ",")
    return Source(path, text.getvalue().replace(".0,", ",").replace(".0\n", "\n"), delimiter=",")
