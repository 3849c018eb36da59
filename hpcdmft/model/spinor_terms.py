"""When a model needs spinors, what is then added to its Hamiltonian, and whether a diagonal Sigma will do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.errors import InputError
from hpcdmft.lattice.block import Source
from hpcdmft.lattice.downfolding import DownfoldedHoppings
from hpcdmft.loop.embedding import Embedding, off_diagonal_weight
from hpcdmft.model import spinors
from hpcdmft.model.bands import Bands
from hpcdmft.model.shells import GivenSite
from hpcdmft.model.zone import Zone
from hpcdmft.settings import Settings, lattices
from hpcdmft.sites.layout import Site

HOPELESS_OFF_DIAGONAL = 0.5  # of the diagonal of G
HOPELESS_FIELD = 0.95  # the share of a field that is off the diagonal


def with_spinor_terms(
    given: Settings, bands: Bands, sites: tuple[GivenSite, ...]
) -> tuple[Bands, tuple[GivenSite, ...]]:
    """Write the lattice in spinors if its sites need that. Then add spin-orbit coupling and the magnetic field."""
    strengths = [site.table.spin_orbit for site in sites]
    couples_orbitals = bands.spinors or any(strength is not None for strength in strengths)
    if not couples_orbitals and not any(site.shell.axis[:2].any() for site in sites):
        return bands, sites
    if not bands.spinors:
        bands, sites = _in_spinors(bands, given), tuple(_with_both_spins(site, couples_orbitals) for site in sites)
    shells, rows = [site.shell for site in sites], bands.orbitals
    levels, by_spin = spinors.zeeman(shells, given.system.magnetic_field, rows)
    levels += spinors.spin_orbit(shells, [strength or 0.0 for strength in strengths], rows)
    return _with_levels(bands, given, levels, by_spin) if levels.any() or by_spin.any() else bands, sites


def _with_both_spins(site: GivenSite, couples_orbitals: bool) -> GivenSite:
    shell = site.shell
    shell = replace(
        shell,
        orbitals=(2 * shell.orbitals[:, None] + np.arange(2)).ravel(),
        suggested_basis=None,
        momentum=shell.momentum if couples_orbitals else None,
    )
    return replace(site, shell=shell)


def _in_spinors(bands: Bands, given: Settings) -> Bands:
    """Write the two spins as one lattice."""
    if not isinstance(bands, Zone):
        return spinors.simple_spinors(bands)
    up, down = bands.sources[0], bands.sources[-1]
    assert not isinstance(up, DownfoldedHoppings) and not isinstance(down, DownfoldedHoppings)
    return _with_source(bands, spinors.joined_spins(up, down), given)


def _with_levels(bands: Bands, given: Settings, levels: ComplexArray, by_spin: RealArray) -> Bands:
    """Add a matrix of `levels` to a lattice of spinors, and the shift `by_spin` of each row."""
    if not isinstance(bands, Zone):
        return spinors.simple_with_levels(bands, levels, by_spin)
    (source,) = bands.sources
    assert not isinstance(source, DownfoldedHoppings)
    return _with_source(bands, spinors.with_levels(source, levels, by_spin), given)


def _with_source(zone: Zone, source: Source, given: Settings) -> Zone:
    assert isinstance(given.lattice, lattices.ZoneTable)
    return Zone.of((source,), zone.filling, given.lattice, zone.real_axis, spinors=True)


def missed_field(given: GivenSite, site: Site) -> float:
    """Return the share of the squared elements of L_z + 2 S_z that lie off the diagonal in a site's basis."""
    squares = np.abs(site.in_basis(given.shell.pauli[2] + given.shell.orbital_momentum[2] * site.has_spinors)) ** 2
    return float(1 - squares.trace() / squares.sum())


def check_diagonal_suffices(embedding: Embedding, sites: Sequence[GivenSite], solver: str, in_field: bool) -> None:
    """Refuse a problem of which a solver for the diagonal would miss the main part."""
    for impurity in embedding.layout.impurities:
        weight = off_diagonal_weight(embedding.lda, embedding.layout.spans[impurity.first])
        if weight > HOPELESS_OFF_DIAGONAL:
            problem = f"its local G has off-diagonal elements of {weight:.0%} of the diagonal ones"
        elif impurity.starting_field.any() and np.abs(impurity.pattern).max() < 1e-3:
            problem = "its order is not diagonal"
        elif in_field and missed_field(sites[impurity.first], embedding.layout.sites[impurity.first]) > HOPELESS_FIELD:
            problem = "the magnetic field lies across the axis of its basis"
        else:
            continue
        cure = 'Use basis = "auto", or' if sites[impurity.first].table.basis != "auto" else "Use"
        raise InputError(
            f"impurity {impurity.first + 1}: {problem}, and {solver} keeps only the diagonal. "
            f'{cure} solver.name = "hartree_fock" or "hubbard_i", which keep the matrix.'
        )
