"""The order in which corrections help most."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix, pencil
from synth.data.arrays import Array
from synth.tuning.entries import Entry


def best_first(
    values: Array, like: CouplingMatrix, entries: list[Entry], changes: Array, lowpass: Array
) -> list[int]:
    """Indices of changes to entries: each time the one that brings |S11| closest to what all of them give.

    The filter has the matrix `values`, and the losses and slopes of `like`.
    A change δ of the entry (i, j) has rank two. With G = A⁻¹ and c = G[i,j] + 1/δ, where δ is halved
    if i = j, Woodbury's identity gives

        G′ = G − (G[j,j] gᵢgᵢᵀ + G[i,i] gⱼgⱼᵀ − c (gᵢgⱼᵀ + gⱼgᵢᵀ))/(G[i,i] G[j,j] − c²).
    """
    if len(entries) < 2:
        return list(range(len(entries)))
    rows, columns = np.transpose(entries)
    changes = np.where(rows == columns, changes / 2, changes)
    constant, linear = pencil(like)
    now, total = lowpass[:, None, None] * linear + values + 1j * constant.imag, np.zeros(constant.shape)
    np.add.at(total, (rows, columns), changes)
    goal = abs(1 + 2j * np.linalg.solve(now + total + total.T, np.eye(len(total), 1))[:, 0, 0])
    g = np.linalg.inv(now).T.copy()
    order, left = [], list(range(len(entries)))
    while left:
        i, j = rows[left], columns[left]
        c = g[i, j] + 1 / changes[left, None]
        determinant = g[i, i] * g[j, j] - c**2
        by_i, by_j, by_both = g[j, j] / determinant, g[i, i] / determinant, c / determinant
        after = g[0, 0] - (by_i * g[0, i] - 2 * by_both * g[0, j]) * g[0, i] - by_j * g[0, j] ** 2
        k = int(((abs(1 + 2j * after) - goal) ** 2).sum(axis=1).argmin())
        first, second = g[i[k]], g[j[k]]
        g = (
            g
            - first[:, None] * (by_i[k] * first - by_both[k] * second)
            - second[:, None] * (by_j[k] * second - by_both[k] * first)
        )
        order.append(left.pop(k))
    return order
