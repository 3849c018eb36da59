"""The lattice that an input describes, before it is spread over the ranks."""

import math
from dataclasses import replace

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, adjoint, hermitian_power
from hpcdmft.errors import InputError
from hpcdmft.formats.data import DosTable, LatticeData, spans_a_cell
from hpcdmft.formats.direct import typed_hoppings
from hpcdmft.formats.dos import dos_lattice
from hpcdmft.lattice.anderson import AndersonBath
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.dos import DosLattice
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.protocol import Spins
from hpcdmft.lattice.samples import KPoints
from hpcdmft.lattice.survey import spectral_moments
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.model import spinors
from hpcdmft.model.spinor_rows import spinor_rows
from hpcdmft.model.zone import ThermalState, Zone
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings import Settings, lattices

Bands = Zone | BetheLattice | AndersonBath | DosLattice


def spins_of(bands: Bands, team: Team, tabulated: bool = False) -> Spins:
    """Make the lattice of each spin, or that of the spinors, with their k points spread over the ranks of `team`."""
    if not isinstance(bands, Zone):
        return (bands,) if bands.spinors else (bands, bands)
    spins = tuple(ZoneLattice(team, source, bands.mesh, bands.integration, tabulated) for source in bands.sources)
    return spins * bands.spins_per_band


def mixes_orbitals(bands: Bands) -> bool:
    """Return whether the lattice has a G for a Sigma that is not diagonal."""
    return not isinstance(bands, DosLattice) or bands.has_one_density


def local_moments(bands: Bands, rows: IntArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the mean and the variance of a site's spectrum, as matrices. Two spins give the mean of theirs."""
    if isinstance(bands, Zone):
        weight, *moments = np.mean([spectral_moments(source, rows) for source in bands.sources], axis=0)
        first, second = (root := hermitian_power(weight + 1e-12 * np.eye(len(rows)), -0.5)) @ moments @ root
        return first, second - first @ first
    if isinstance(bands, AndersonBath):
        return bands.on_site[np.ix_(rows, rows)], bands.bath_couplings[rows] @ adjoint(bands.bath_couplings[rows])
    return np.diag(bands.levels[rows]), np.diag(bands.widths[rows] ** 2)


def bands_of(
    given: Settings, data: LatticeData | None, filling: ThermalState, real_axis: bool
) -> tuple[Bands, IntArray | None, list[str]]:
    """Build the bands that [lattice] describes.

    Return them with the file's rows by (orbital, spin) if they are spinors, and with notes on how they were made.
    """
    lattice = given.lattice
    named = max((max(impurity.orbitals) for impurity in given.impurity if impurity.orbitals), default=1)
    named = min(named, lattices.MOST_MODEL_ORBITALS)
    bands: Bands
    pairs = None
    notes = list(data.notes) if data else []
    if scale := getattr(lattice, "scale", None):
        notes.append(f"all its energies are multiplied by {scale:g}")
    if isinstance(lattice, lattices.BetheLattice):
        bipartite = "antiferromagnetic" in given.order.kind
        bands = BetheLattice(lattice.half_bandwidth, (lattice.orbitals or named) * (1 + bipartite), bipartite)
    elif isinstance(lattice, lattices.AndersonLattice):
        levels, energies, couplings = lattice.arrays()
        pairs = spinor_rows(lattice, data, len(levels))
        rows = np.arange(len(levels)) if pairs is None else pairs.ravel()
        bands = AndersonBath(levels[np.ix_(rows, rows)], energies, couplings[rows], spinors=pairs is not None)
    elif isinstance(lattice, lattices.DosLattice):
        bands, remarks = _from_dos(lattice, data, named)
        notes += remarks
    else:
        sources = tuple(_with_geometry(_scaled(source, lattice.scale), lattice) for source in _sources(lattice, data))
        states = sum(s.samples.mean_bands if isinstance(s, KPoints) else s.orbitals for s in sources)
        if (pairs := spinor_rows(lattice, data, sources[0].orbitals)) is not None:
            sources = (spinors.reordered(sources[0], pairs.ravel()),)
        _check_room(filling, states * 2 / len(sources) if pairs is None else states)
        return Zone.of(sources, filling, lattice, real_axis, pairs is not None), pairs, notes
    sites = 2 if isinstance(bands, BetheLattice) and bands.bipartite else 1
    _check_room(filling, 2 * bands.orbitals / sites)
    return bands, pairs, notes


def _check_room(filling: ThermalState, states: float) -> None:
    """Refuse a number of electrons that leaves all the `states` empty or full."""
    if filling.electrons is not None and not 1e-3 <= filling.electrons <= states - 1e-3:
        raise InputError(
            f"system.electrons = {filling.electrons:g}: it should be above 0 and below {states:g}, which fills every "
            "band. Count only the electrons in the lattice's own bands."
        )


def _from_dos(lattice: lattices.DosLattice, data: LatticeData | None, named: int) -> tuple[DosLattice, list[str]]:
    if data is None or not isinstance(data.up, DosTable):
        raise InputError("the input holds no density of states. Name one with --set lattice.file=...")
    dos, remarks = dos_lattice(data.up.table, lattice.file, lattice.columns, lattice.window)
    remarks.append("each column is normalised to 1, by the factor " + ", ".join(f"{1 / n:.6g}" for n in dos.norms))
    dos = replace(dos, energies=dos.energies * (lattice.scale or 1))
    if dos.orbitals == 1:
        return replace(dos, densities=np.tile(dos.densities, lattice.orbitals or named)), remarks
    if lattice.orbitals not in (None, dos.orbitals) or dos.orbitals > lattices.MOST_MODEL_ORBITALS:
        raise InputError(
            f"{lattice.file} has {dos.orbitals} columns of densities, but there must be one, or one for each of "
            f"{lattice.orbitals or f'at most {lattices.MOST_MODEL_ORBITALS}'} orbitals. Choose them with "
            "lattice.columns."
        )
    return dos, remarks


def _sources(lattice: lattices.ZoneTable, data: LatticeData | None) -> list[Hoppings | KPoints]:
    if isinstance(lattice, lattices.TightBindingLattice):
        return [typed_hoppings(lattice.hoppings, lattice.overlaps)]
    if data is None or isinstance(data.up, DosTable):
        raise InputError("the input holds no Hamiltonian. Name one with --set lattice.file=...")
    return [data.up] if data.down is None else [data.up, data.down]


def _scaled(source: Hoppings | KPoints, scale: float | None) -> Hoppings | KPoints:
    if scale is None:
        return source
    if isinstance(source, Hoppings):
        return replace(source, matrices=scale * source.matrices)
    return replace(source, samples=replace(source.samples, hamiltonians=scale * source.samples.hamiltonians))


def _with_geometry(source: Hoppings | KPoints, lattice: lattices.ZoneTable) -> Hoppings | KPoints:
    """Add the cell, the centres and the k mesh that the settings give to those in the data."""
    if lattice.cell is not None:
        if not spans_a_cell(cell := np.array(lattice.cell)):
            raise InputError("lattice.cell: these lattice vectors do not span a cell")
        source = replace(source, cell=cell)
    if (centres := getattr(lattice, "centres", None)) is not None:
        if isinstance(source, KPoints) or len(centres) != source.orbitals:
            raise InputError(f"lattice.centres needs H(R), and a position for each of its {source.orbitals} orbitals")
        source = replace(source, centres=np.array(centres))
    if isinstance(source, Hoppings) or lattice.kmesh is None:
        return source
    samples = source.samples
    uniform = samples.weights is None and samples.band_counts is None and source.symmetries is None
    if source.divisions is None and uniform and math.prod(lattice.kmesh) == len(samples):
        return replace(source, divisions=np.array(lattice.kmesh))
    if source.divisions is None or source.divisions.tolist() != lattice.kmesh:
        own = f"its {len(samples)} points" if source.divisions is None else f"the mesh {source.divisions.tolist()}"
        raise InputError(
            f"lattice.kmesh = {lattice.kmesh} does not fit H(k), which is known only on {own}"
            + ", with unequal weights or numbers of bands" * (not uniform)
            + ". Remove the key."
        )
    return source
