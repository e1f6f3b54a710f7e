"""The order in which corrections help most."""

import numpy as np

from synth.coupling.matrix import CouplingMatrix, pencil
from synth.data.arrays import Array
from synth.tuning.entries import Entry


def best_first(
    values: Array, goal: Array, changes: list[tuple[Entry, float]], like: CouplingMatrix, lowpass: Array
) -> list[int]:
    """Indices of changes to a matrix's entries: each time the one that brings |S11| closest to the goal's.

    Both matrices get the losses and slopes of `like`. A change δ of the entry (i, j) has rank two. With
    G = A⁻¹ and c = G[i,j] + 1/δ, where δ is halved if i = j, Woodbury's identity gives

        G′ = G − (G[j,j] gᵢgᵢᵀ + G[i,i] gⱼgⱼᵀ − c (gᵢgⱼᵀ + gⱼgᵢᵀ))/(G[i,i] G[j,j] − c²).
    """
    if len(changes) < 2:
        return list(range(len(changes)))
    rows, columns = np.transpose([entry for entry, _ in changes])
    sizes = np.array([size for _, size in changes]) / (1 + (rows == columns))
    constant, linear = pencil(like)
    without_matrix = lowpass[:, None, None] * linear + 1j * constant.imag
    wanted = abs(1 + 2j * np.linalg.solve(without_matrix + goal, np.eye(len(goal), 1))[:, 0, 0])
    g = np.linalg.inv(without_matrix + values).T.copy()
    order, left = [], list(range(len(changes)))
    while left:
        i, j = rows[left], columns[left]
        c = g[i, j] + 1 / sizes[left, None]
        by_i, by_j, by_both = np.array([g[j, j], g[i, i], c]) / (g[i, i] * g[j, j] - c**2)
        after = g[0, 0] - (by_i * g[0, i] - 2 * by_both * g[0, j]) * g[0, i] - by_j * g[0, j] ** 2
        k = int(((abs(1 + 2j * after) - wanted) ** 2).sum(axis=1).argmin())
        first, second = g[i[k]].copy(), g[j[k]].copy()
        g -= first[:, None] * (by_i[k] * first - by_both[k] * second)
        g -= second[:, None] * (by_j[k] * second - by_both[k] * first)
        order.append(left.pop(k))
    return order
