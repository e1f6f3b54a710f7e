"""The linear algebra of fitting: QR factorisations of tall matrices, and scaled least squares."""

import numpy as np
from scipy.linalg import lapack, lstsq

from synth.data.arrays import Array

_PANEL = 16  # Columns that LAPACK factorises at once.


def _reflectors(rows: Array) -> tuple[Array, Array]:
    """The packed QR factorisation, by the recursive routine, which is the fastest for tall matrices."""
    factorise = lapack.get_lapack_funcs("geqrt", [rows])
    packed, blocks, _ = factorise(min(_PANEL, *rows.shape), rows, overwrite_a=True)
    return packed, blocks


def qr_triangle(rows: Array) -> Array:
    """R of the QR factorisation. `rows` is overwritten."""
    return np.triu(_reflectors(rows)[0][: rows.shape[1]])


def thin_qr(rows: Array) -> tuple[Array, Array]:
    """Q and R of the thin QR factorisation. `rows` is overwritten."""
    size = min(rows.shape)
    if not size:
        return rows[:, :0], rows[:0]
    packed, blocks = _reflectors(rows)
    identity = np.eye(len(rows), size, dtype=rows.dtype, order="F")
    span = lapack.get_lapack_funcs("gemqrt", [rows])(packed[:, :size], blocks, identity, overwrite_c=True)[0]
    return span, np.triu(packed[:size])


def solve_scaled(rows: Array, right: Array) -> Array:
    """Least squares with the columns scaled alike, and the shortest answer where they are dependent."""
    size = np.linalg.norm(rows, axis=0)
    size[size == 0] = 1
    return lstsq(rows / size, right, cond=1e-14, lapack_driver="gelsy", check_finite=False)[0] / size[:, None]
