"""Models without symmetry, the same models in other bases, and what no change of basis may change."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import unitary_group

from hpcdmft.lattice.hoppings import Hoppings
from tests.support.models import as_lattice, random_hoppings

SPIN = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# L between xz, yz and xy, from -i r x grad acting on those polynomials.
T2G_MOMENTUM = 1j * np.array(
    [[[0, 0, 1], [0, 0, 0], [-1, 0, 0]], [[0, 0, 0], [0, 0, -1], [0, 1, 0]], [[0, -1, 0], [1, 0, 0], [0, 0, 0]]]
)


def t2g_coupling(frame=None):
    """l.s by flavours, for orbitals whose local axes are the rows of `frame`."""
    spins = SPIN if frame is None else np.tensordot(frame, SPIN, 1)
    return sum(np.kron(momentum, spin) for momentum, spin in zip(T2G_MOMENTUM, spins, strict=True)) / 2


def kanamori_tensor(size, u, j):
    same = np.eye(size)
    direct, exchange, pairs = (np.einsum(f"{indices}->abcd", same, same) for indices in ("ac,bd", "ad,bc", "ab,cd"))
    return (u - 2 * j) * direct + j * (exchange + pairs)


def typed(array):
    """As the settings take complex numbers."""
    return np.stack([np.real(array), np.imag(array)], axis=-1).tolist()


def turned_tensor(tensor, unitary):
    return np.einsum("abcd,ai,bj,ck,dl->ijkl", tensor, unitary.conj(), unitary.conj(), unitary, unitary, optimize=True)


def random_unitary(sizes, seed):
    """One block for each size."""
    return block_diag(*(unitary_group.rvs(n, random_state=seed + i) if n > 1 else 1 for i, n in enumerate(sizes)))


def crystal(orbitals, seed, real=True, overlap=False, ligands=0):
    """A lattice with no symmetry but, if `real`, time reversal. The last orbitals are `ligands`, which lie lower."""
    hoppings = random_hoppings(orbitals, seed)
    matrices = hoppings.matrices.real + 0j if real else hoppings.matrices
    matrices[0] -= np.diag(np.arange(orbitals) >= orbitals - ligands) * 1.5
    overlaps = 0.1 * random_hoppings(orbitals, seed + 50).matrices.real + 0j
    overlaps[0] = np.eye(orbitals)
    return replace(hoppings, matrices=matrices, overlaps=overlaps if overlap else None)


def mapped(hoppings, function):
    overlaps = None if hoppings.overlaps is None else function(hoppings.overlaps)
    return Hoppings(hoppings.translations, function(hoppings.matrices), overlaps=overlaps)


def turned(hoppings, unitary):
    return mapped(hoppings, lambda matrices: unitary.conj().T @ matrices @ unitary)


def in_spinors(hoppings, on_site=0.0):
    spinors = mapped(hoppings, lambda matrices: np.kron(matrices, np.eye(2)))
    spinors.matrices[~hoppings.translations.any(axis=1)] += on_site
    return spinors


def settings(hoppings, impurities, solver, electrons, beta=8.0, **lattice):
    keys = {"kmesh": [4, 4, 4], "integration": "sum", "cell": (4 * np.eye(3)).tolist()} | lattice
    return {
        "system": {"beta": beta, "electrons": electrons},
        "lattice": as_lattice(hoppings, **keys),
        "impurity": impurities,
        "solver": {"name": solver},
        "loop": {"tolerance": 1e-9},
    }


POST = {
    "spectra.integration": "sum",
    "spectra.broadening": 0.1,
    "spectra.path_points": 12,
    "spectra.cuts": [],
    "transport.scattering": 0.1,
    "transport.kmesh": [4, 4, 4],
    "transport.integration": "sum",
}


def in_lattice(site, matrices):
    """From the site's basis to its flavours in the lattice."""
    basis = np.kron(site.basis, np.eye(len(site.nn) // len(site.basis)))
    return basis @ matrices @ basis.conj().T


def observables(result, unitaries=None):
    """`unitaries` had turned each site's flavours, and are undone."""
    found = {"converged": result.converged, "mu": result.mu, "electrons": result.electrons}
    for number, site in enumerate(result.impurities):
        turn = np.eye(len(site.nn)) if unitaries is None else unitaries[number]
        parts = {"density": site.density_matrix.T, "sigma": site.sigma_iw[:20], "g": site.g_iw[:20], "tau": site.g_tau}
        parts |= {"moments": site.sigma_moments_matrix}
        found |= {f"{name} {number}": turn @ in_lattice(site, x) @ turn.conj().T for name, x in parts.items()}
        found[f"polarisation {number}"] = site.orbital_polarisation or 0.0
        found |= {f"local moment {number}": site.local_moment, f"spin {number}": np.linalg.norm(site.spin_moment)}
    if (spectra := result.spectra) is not None:
        found |= {name: getattr(spectra, name) for name in ("omega", "total", "lda_total", "gap", "specific_heat")}
        found["A(k, w)"] = spectra.path.spectral_function.mean(axis=0) * (1 if spectra.has_spinors else 2)
    if (transport := result.transport) is not None:
        names = ("conductivity", "thermopower", "thermal_conductivity", "boltzmann_conductivity")
        found |= {name: getattr(transport, name) for name in names} | {"optics": transport.optics.conductivity}
    return found


def assert_same(first, second):
    assert first["converged"] and second["converged"]
    for name, value in first.items():
        scale = max(1.0, np.abs(value).max())
        np.testing.assert_allclose(second[name], value, rtol=0, atol=1e-6 * scale, err_msg=name)
