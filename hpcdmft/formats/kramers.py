"""The traces that spinors leave in a Hamiltonian whose files do not say what its rows are.

Time reversal makes the bands of spinors come in Kramers pairs wherever k = -k. Spin-orbit coupling also makes the
hoppings complex, whereas those of orbitals without spin can be chosen real.
"""

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, adjoint
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.samples import KPoints
from hpcdmft.lattice.survey import ZONE_CORNERS

NOISE = 1e-3  # eV; Wannier functions keep a symmetry no better
LARGEST_SPLITTING = 0.05  # eV; those that were not symmetrised split their pairs by some 10 meV
SPLITTING_BY_SPACING = 0.1
SPIN_ORDERS = ("interleaved", "blocks")


def ordered_rows(rows: IntArray, spin_order: str) -> IntArray:
    """Arrange an even number of rows by (orbital, spin)."""
    return rows.reshape(-1, 2) if spin_order == "interleaved" else rows.reshape(2, -1).T


def paired_bands(lattice: Hoppings | KPoints) -> str | None:
    """Return "complex" or "real", as the hoppings are, if the bands come in Kramers pairs; and else None."""
    if lattice.orbitals % 2:
        return None
    matrices = real_space_matrices(lattice)
    kind = "complex" if np.abs(matrices.imag).max() > NOISE else "real"
    if isinstance(lattice, Hoppings):
        return kind if _are_paired(lattice.at(ZONE_CORNERS).hamiltonians) else None
    hamiltonians = lattice.samples.hamiltonians
    if _are_paired(hamiltonians[:: 1 + len(hamiltonians) // 50]):  # as they are with inversion symmetry
        return kind
    if lattice.divisions is not None and _has_complex_pairs(hamiltonians, lattice.divisions):
        return "complex"
    # Listed points need not include those with k = -k, so time reversal itself is tested.
    rows = np.arange(lattice.orbitals)
    breaking = min(time_reversal_breaking(matrices, ordered_rows(rows, order)) for order in SPIN_ORDERS)
    return kind if kind == "complex" and breaking < SPLITTING_BY_SPACING * np.abs(matrices.imag).max() else None


def real_space_matrices(lattice: Hoppings | KPoints) -> ComplexArray:
    """Return matrices in eV that are real without spin, and that time reversal leaves as they are.

    They are H(R) if that is known. For listed k points they are the zone's means of H and of its square, the
    latter measured from the bands' centre and divided by their width.
    """
    if isinstance(lattice, Hoppings):
        return lattice.matrices
    samples = lattice.samples
    hamiltonians, projectors = samples.hamiltonians, samples.projectors
    if projectors is not None:
        hamiltonians = projectors @ hamiltonians @ adjoint(projectors)
    mean = np.average(hamiltonians, axis=0, weights=samples.weights)
    centred = hamiltonians - np.trace(mean).real / len(mean) * np.eye(len(mean))
    square = np.average(centred @ centred, axis=0, weights=samples.weights)
    width = 2 * np.sqrt(np.abs(square).max()) + NOISE
    return np.array([lattice.symmetrised(mean), lattice.symmetrised(square) / width])


def time_reversal_breaking(matrices: ComplexArray, rows: IntArray) -> float:
    """Return the largest element of H - sigma_y H^* sigma_y, if `rows` by (orbital, spin) are the spinors of H."""
    up, down = rows.T
    same = matrices[:, up[:, None], up] - matrices[:, down[:, None], down].conj()
    flipping = matrices[:, up[:, None], down] + matrices[:, down[:, None], up].conj()
    return float(max(np.abs(same).max(), np.abs(flipping).max()))


def _has_complex_pairs(hamiltonians: ComplexArray, divisions: IntArray) -> bool:
    """Tell whether H has pairs at the points with k = -k, and H(-k) is not H(k)^*, on a mesh that starts at Gamma."""
    points = np.arange(len(hamiltonians))
    opposite = np.ravel_multi_index(tuple(-np.array(np.unravel_index(points, divisions))), divisions, mode="wrap")
    own_opposites = hamiltonians[points == opposite]
    return _are_paired(own_opposites) and bool(np.abs(hamiltonians[opposite] - hamiltonians.conj()).max() > 10 * NOISE)


def _are_paired(hamiltonians: ComplexArray) -> bool:
    """Tell whether the splitting within the pairs of bands is small beside the spacing between the pairs."""
    energies = np.linalg.eigvalsh(hamiltonians)
    steps = np.diff(energies, axis=1)
    spacing = steps[:, 1::2].mean() if energies.shape[1] > 2 else energies.mean(axis=1).std()  # a lone pair disperses
    return bool(steps[:, ::2].max() < np.clip(SPLITTING_BY_SPACING * spacing, NOISE, LARGEST_SPLITTING))
