"""Lattices of spinors: their rows in our order, spin-orbit coupling, and a magnetic field.

Inside the program the row of a spinor is 2 * orbital + spin, like a flavour.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, adjoint
from hpcdmft.errors import InputError
from hpcdmft.impurity.angular import PAULI
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.dos import DosLattice
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.local import over_flavours
from hpcdmft.lattice.samples import KPoints
from hpcdmft.sites.layout import Shell
from hpcdmft.units import BOHR_MAGNETON

Listed = Hoppings | KPoints
Simple = BetheLattice | DosLattice | AndersonBath


def reordered(source: Listed, rows: IntArray) -> Listed:
    """Return the Hamiltonian with its rows in this order."""

    def both(matrices: Array | None) -> Array:
        return matrices if matrices is None else np.ascontiguousarray(matrices[..., rows[:, None], rows])  # type: ignore[return-value]

    if np.array_equal(rows, np.arange(len(rows))):
        return source
    if isinstance(source, Hoppings):
        centres = None if source.centres is None else source.centres[rows]
        return replace(source, matrices=both(source.matrices), overlaps=both(source.overlaps), centres=centres)
    samples = source.samples
    if samples.projectors is None:
        samples = replace(samples, hamiltonians=both(samples.hamiltonians), overlaps=both(samples.overlaps))
    else:
        samples = replace(samples, projectors=np.ascontiguousarray(samples.projectors[:, rows]))
    return replace(source, samples=samples, symmetries=both(source.symmetries))


def joined_spins(up: Listed, down: Listed) -> Listed:
    """Write the Hamiltonians of the two spins as one of spinors."""
    if isinstance(up, Hoppings) and isinstance(down, Hoppings):
        translations, places = np.unique(
            np.concatenate([up.translations, down.translations]), axis=0, return_inverse=True
        )

        def on_all(first: Array, second: Array) -> Array:
            padded = np.zeros((2, len(translations), *first.shape[1:]), dtype=complex)
            padded[0, places[: len(first)]], padded[1, places[len(first) :]] = first, second
            return over_flavours(padded)

        overlaps = None if up.overlaps is None or down.overlaps is None else on_all(up.overlaps, down.overlaps)
        centres = (
            None if up.centres is None or down.centres is None else np.hstack([up.centres, down.centres]).reshape(-1, 3)
        )
        return Hoppings(translations, on_all(up.matrices, down.matrices), up.cell, centres, overlaps)
    assert isinstance(up, KPoints) and isinstance(down, KPoints)
    first, second = up.samples, down.samples
    if up.symmetries is not None or not np.array_equal(first.band_counts, second.band_counts):  # type: ignore[arg-type]
        reason = "only a wedge of the zone" if up.symmetries is not None else "other bands for each spin"
        raise InputError(
            f"the archive holds {reason}, so impurity.spin_orbit and a spin that is not along z cannot be added to it. "
            "Convert a DFT run with spin-orbit coupling, or use a Hamiltonian from Wannier90."
        )
    parts = {
        name: over_flavours(np.array([getattr(first, name), getattr(second, name)]))
        for name in ("hamiltonians", "overlaps", "projectors")
        if getattr(first, name) is not None
    }
    return replace(
        up, samples=replace(first, **parts, band_counts=None if first.band_counts is None else 2 * first.band_counts)
    )


def simple_spinors(bands: Simple) -> Simple:
    """Write a lattice without k points in spinors."""
    if isinstance(bands, AndersonBath):
        levels, couplings = (np.kron(own, np.eye(2)) for own in (bands.on_site, bands.bath_couplings))
        return AndersonBath(levels, np.repeat(bands.bath_energies, 2), couplings, spinors=True)
    if isinstance(bands, BetheLattice):
        return replace(bands, orbitals=2 * bands.orbitals, spinors=True)
    if not bands.has_one_density:
        raise InputError(
            "impurity.spin_orbit and a spin that is not along z mix the flavours, but their densities of states differ "
            "and do not say how they mix. Give one density for all the orbitals, or a Hamiltonian."
        )
    return replace(bands, densities=np.repeat(bands.densities, 2, axis=1), spinors=True)


def spin_orbit(shells: Sequence[Shell], strengths: Sequence[float], rows: int) -> ComplexArray:
    """Return sum lambda l.s between the lattice's rows."""
    pairs = zip(shells, strengths, strict=True)
    return _placed(shells, [strength * (s.orbital_momentum @ s.pauli).sum(axis=0) / 2 for s, strength in pairs], rows)


def zeeman(shells: Sequence[Shell], tesla: float, rows: int) -> tuple[ComplexArray, RealArray]:
    """Return -mu_B B L_z between the lattice's rows, and -mu_B B 2 S_z for each. A positive field lowers spin up."""
    energy = -BOHR_MAGNETON * tesla
    spins = np.resize(PAULI[2].diagonal().real, rows)
    return energy * _placed(shells, [shell.orbital_momentum[2] for shell in shells], rows), energy * spins


def _placed(shells: Sequence[Shell], blocks: Sequence[ComplexArray], rows: int) -> ComplexArray:
    matrix = np.zeros((rows, rows), dtype=complex)
    for shell, block in zip(shells, blocks, strict=True):
        matrix[np.ix_(shell.orbitals, shell.orbitals)] = block
    return matrix


def with_levels(source: Listed, levels: ComplexArray, by_spin: RealArray) -> Listed:
    """Add a matrix of `levels` on the sites, and shift each spin as a whole, which adds a multiple of the overlap."""

    def shifts(overlaps: Array | None) -> Array:
        return np.diag(by_spin) if overlaps is None else (by_spin[:, None] + by_spin) / 2 * overlaps

    if isinstance(source, KPoints):
        samples, local = source.samples, levels + shifts(source.samples.overlaps)
        if np.abs(source.symmetrised(local) - local).max() > 1e-3 * np.abs(local).max():
            raise InputError(
                "the archive holds only a wedge of the zone, and system.magnetic_field breaks its symmetry. Convert a "
                "DFT run without symmetry."
            )
        added = local if samples.projectors is None else adjoint(samples.projectors) @ local @ samples.projectors
        return replace(source, samples=replace(samples, hamiltonians=samples.hamiltonians + added))
    if source.translations.any(axis=1).all():  # a typed model may have no term at R = 0
        origin = np.zeros((1, *source.matrices.shape[1:]))
        source = replace(
            source,
            translations=np.vstack([source.translations, [0, 0, 0]]),
            matrices=np.vstack([source.matrices, origin]),
        )
    at_origin = ~np.any(source.translations[..., None, None], axis=1)
    spin_part = at_origin * shifts(None) if source.overlaps is None else shifts(source.overlaps)
    return replace(source, matrices=source.matrices + at_origin * levels + spin_part)


def simple_with_levels(bands: Simple, levels: ComplexArray, by_spin: RealArray) -> Simple:
    """Do the same for a lattice without k points."""
    added = levels + np.diag(by_spin)
    if not isinstance(bands, AndersonBath):
        return replace(bands, on_site=added if bands.on_site is None else bands.on_site + added)
    if not by_spin.any():
        return replace(bands, on_site=bands.on_site + added)
    # The bath feels the field too. The spin of its levels is that of the flavours to which they couple.
    weights = np.abs(bands.bath_couplings) ** 2
    shifts = by_spin @ weights / np.maximum(weights.sum(axis=0), 1e-300)
    if (np.abs(np.abs(shifts) - abs(by_spin[0])) > 1e-9 * abs(by_spin[0]))[weights.any(axis=0)].any():
        raise InputError(
            "system.magnetic_field: some bath levels couple to both spins, so they have no spin for the field to act "
            "on. Put the field into lattice.levels instead."
        )
    return replace(bands, on_site=bands.on_site + added, bath_energies=bands.bath_energies + shifts)
