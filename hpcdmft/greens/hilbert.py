"""The Hilbert transform of tabulated spectra."""

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.kernels.hilbert import hilbert_weights

WEIGHTS_AT_ONCE = 200_000


def hilbert_transform(energies: RealArray, spectra: Array, z: ComplexArray) -> ComplexArray:
    """int A(e) de / (z - e), exactly, for spectra that are linear between the energies along their first axis."""
    parts = np.array_split(np.ascontiguousarray(z, dtype=complex), 1 + len(z) * len(energies) // WEIGHTS_AT_ONCE)
    nodes, columns = np.ascontiguousarray(energies, dtype=float), spectra.reshape(len(spectra), -1).astype(complex)
    return np.concatenate([hilbert_weights(nodes, part) @ columns for part in parts]).reshape(-1, *spectra.shape[1:])
