"""The transport function as a direct trace."""

import numpy as np


def transport_sums(hamiltonians, overlaps, z, sigma):
    total = []
    for energy, matrix in zip(z, sigma, strict=True):
        green = np.linalg.inv(energy * overlaps[:, 0] - hamiltonians[:, 0] - matrix)
        rho = (green.conj().swapaxes(1, 2) - green) / (2j * np.pi)
        products = (hamiltonians[:, 1:] - energy.real * overlaps[:, 1:]) @ rho[:, None]
        total.append(np.einsum("kaij,kbji->ab", products, products).real)
    return np.array(total)
