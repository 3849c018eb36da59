"""An Anderson impurity by full diagonalisation, written apart from the program's own atom."""

from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse


class Diagonalised:
    """Levels are by flavour, and the bath's energies and couplings by (flavour, site)."""

    def __init__(self, beta, interaction, levels, energies, couplings):
        flavours, sites = np.shape(energies)
        count, lower, sign = flavours * (1 + sites), sparse.csr_array([[0.0, 1], [0, 0]]), sparse.diags_array([1.0, -1])
        c = [
            sparse.csr_array(reduce(sparse.kron, [sign] * i + [lower, sparse.eye_array(2 ** (count - 1 - i))]))
            for i in range(count)
        ]
        self.d, n = c[:flavours], [x.T @ x for x in c]
        h = sum(level * n[f] for f, level in enumerate(levels))
        for f, site in product(range(flavours), range(sites)):
            b = flavours * (1 + site) + f
            h = h + energies[f][site] * n[b] + couplings[f][site] * (c[f].T @ c[b] + c[b].T @ c[f])
        for f, g, k, m in np.argwhere(np.abs(interaction.tensor) > 1e-12):
            h = h + interaction.tensor[f, g, k, m] / 2 * (c[f].T @ c[g].T @ c[m] @ c[k])
        labels = sum(x.diagonal() * (1 + 100 * (i % 2)) for i, x in enumerate(n))
        blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        values, vectors = zip(*(np.linalg.eigh(h[b][:, b].toarray()) for b in blocks), strict=True)
        self.energies = np.concatenate(values)
        self.vectors = sparse.csr_array(sparse.block_diag(vectors))[np.argsort(np.concatenate(blocks))]
        self.weights = np.exp(-beta * (self.energies - self.energies.min()))
        self.weights /= self.weights.sum()
        numbers = np.array([x.diagonal() for x in n[:flavours]])
        self.nn = numbers * (abs(self.vectors) ** 2 @ self.weights) @ numbers.T

    def green(self, z, flavour=0):
        d = sparse.coo_array(self.vectors.conj().T @ self.d[flavour] @ self.vectors)
        low, high = d.coords
        weights = np.abs(d.data) ** 2 * (self.weights[low] + self.weights[high])
        return np.array([(weights / (x - self.energies[high] + self.energies[low])).sum() for x in z])
