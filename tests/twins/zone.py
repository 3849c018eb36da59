"""Brillouin-zone sums, vectorised over k points and tetrahedra."""

from itertools import combinations, permutations

import numpy as np

TETRAHEDRA = np.array([[0, a, a + b, 7] for a, b, _ in permutations([1, 2, 4])])


def sum_inverses(hamiltonians, shifts):
    return np.array([np.linalg.inv(shift - hamiltonians).sum(axis=0) for shift in shifts])


def sum_projected(energies, projectors, weights, z, sigma):
    adjoints = projectors.conj().swapaxes(1, 2)
    bare = (z[:, None, None] - energies)[..., None] * np.eye(energies.shape[1])
    green = np.linalg.inv(bare - adjoints @ sigma[:, None] @ projectors)
    return np.einsum("k,wkab->wab", weights[:, 0], projectors @ green @ adjoints), np.einsum(
        "kb,wkbb->w", weights, green
    )


def hilbert_weights(nodes, z):
    x = z[:, None] - nodes
    logs, widths = -np.diff(np.log(x), axis=1), np.diff(nodes)
    return np.pad(1 - x[:, 1:] * logs / widths, ((0, 0), (0, 1))) + np.pad(
        x[:, :-1] * logs / widths - 1, ((0, 0), (1, 0))
    )


def corner_weights(x):
    """r_i is the divided difference of x^3 ln x on the four corners, with corner i counted twice."""
    scale = np.abs(x).max(axis=1)
    nodes = np.ascontiguousarray(x.T) / scale
    return np.array([_divided_difference(nodes[[0, 1, 2, 3, i]]) / scale for i in range(4)]).T


def _divided_difference(nodes):
    centre = nodes.mean(axis=0)
    close = np.abs(nodes - centre).max(axis=0) <= np.abs(centre) / 4
    result = np.empty_like(centre)
    result[close] = _series(nodes[:, close], centre[close])
    if not close.all():
        apart, pairs = nodes[:, ~close], np.array(list(combinations(range(len(nodes)), 2)))
        a, b = pairs[np.abs(apart[pairs[:, 0]] - apart[pairs[:, 1]]).argmax(axis=0)].T
        rows, columns = np.arange(len(nodes) - 1)[:, None], np.arange(len(a))
        without_a, without_b = (_divided_difference(apart[rows + (rows >= i), columns]) for i in (a, b))
        result[~close] = (without_a - without_b) / (apart[b, columns] - apart[a, columns])
    return result


def _series(nodes, centre):
    offsets, log = nodes / centre - 1, np.log(centre)
    first = [log, 3 * log + 1, 3 * log + 2.5, log + 11 / 6]
    partial, total = np.ones_like(offsets), 0
    terms = int(np.log(1e-15) / np.log(np.abs(offsets).max(initial=1e-15))) + 1
    for k in range(len(nodes) - 1, len(nodes) - 1 + terms):
        total = total + partial[-1] * (first[k] if k < 4 else 6 * (-1) ** k / (k * (k - 1) * (k - 2) * (k - 3)))
        partial *= offsets
        for node in range(1, len(nodes)):
            partial[node] += partial[node - 1]
    return total * centre ** (4 - len(nodes))


def band_weights(x, cubes):
    bands = x.shape[1]
    order = np.tile(np.arange(bands), (len(cubes), 8, 1))
    origin, swapped = x[cubes[:, :1]], True
    while swapped:
        swapped = False
        for i in range(bands):
            for j in range(i):
                gap = x[cubes, order[..., i]] - x[cubes, order[..., j]]
                crossed = ((origin[..., i] - origin[..., j]) * gap.conj()).real < -1e-10
                order[crossed, i], order[crossed, j] = order[crossed, j], order[crossed, i]
                swapped |= crossed.any()
    states = (cubes[..., None] * bands + order)[:, TETRAHEDRA].swapaxes(2, 3).reshape(-1, 4)
    shares = corner_weights(x.ravel()[states]).ravel() / 6
    real, imaginary = (np.bincount(states.ravel(), part, x.size) for part in (shares.real, shares.imag))
    degenerate = np.abs(x[:, :, None] - x[:, None, :]) <= 1e-4
    return np.einsum("kmn,kn->km", degenerate, (real + 1j * imaginary).reshape(x.shape)) / degenerate.sum(axis=2)


def matrix_sum(hamiltonians, shift, cubes):
    x, vectors = np.linalg.eig(shift - hamiltonians)
    order = np.argsort(-x.real, axis=1)
    x, vectors = np.take_along_axis(x, order, 1), np.take_along_axis(vectors, order[:, None, :], 2)
    return ((vectors * band_weights(x, cubes)[:, None, :]) @ np.linalg.inv(vectors)).sum(axis=0)
