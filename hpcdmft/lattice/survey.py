"""A first look at the bands, from a few k points. It chooses the mesh and the integration rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.special import logsumexp

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, adjoint
from hpcdmft.lattice.block import Source
from hpcdmft.lattice.chemical_potential import GAP_ELECTRONS
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.lattice.samples import Bands, KPoints
from hpcdmft.roots import rising_root

SURVEY_POINTS = 512
LEAST_SLOPE = 1e-6  # eV per zone, along an axis on which H depends
QUICK_POINTS = 8000
QUICK_WORK = 1.2e7  # points times orbitals cubed
DEFAULT_DIVISIONS = (8, 32)
# A plain sum errs by exp(-2 pi damping / step); it beats tetrahedra from this ratio on.
DAMPING_PER_STEP = 0.6
NEAR_FERMI_ENERGY = 1.0  # eV; further away, a band's slope counts less in proportion

ZONE_CORNERS = np.array(list(product((0.0, 0.5), repeat=3)))


@dataclass(frozen=True)
class BandSurvey:
    """The extent of the bands; their steepest slope along each axis, in eV per zone; and the mean and the
    root mean square width of each orbital's spectrum. For a list of points that is no mesh, each point counts
    as one step along the first axis, and the slope is a guess from the widest band."""

    bottom: float
    top: float
    slopes: RealArray
    levels: RealArray
    widths: RealArray

    @classmethod
    def of(cls, source: Source, electrons: float | None = None, mu: float | None = None) -> Self:
        """Given mu, or the `electrons` in these bands alone, it knows which are far from the Fermi energy."""
        bands, changes = _on_list(source) if isinstance(source, KPoints) else _on_scattered_points(source)
        energies = bands.energies
        if electrons is not None:
            order = np.argsort(energies, axis=None)
            filled = np.cumsum(bands.weights.ravel()[order]) / len(energies)
            mu = float(np.interp(electrons, filled, energies.ravel()[order]))
        nearness = 1.0 if mu is None else 1 / np.maximum(1.0, np.abs(energies - mu) / NEAR_FERMI_ENERGY)
        slopes = np.array([(change * nearness).max() for change in changes])
        if not isinstance(source, KPoints):  # flat bands need a mesh too, if their states vary
            slopes = np.maximum(slopes, LEAST_SLOPE * _varying_axes(source))
        return cls(float(energies.min()), float(energies.max()), slopes, *levels_and_widths(source, bands))

    @property
    def dispersive(self) -> Array:
        """By axis: whether anything hops along it."""
        return self.slopes >= 1e-9

    def joined(self, other: "BandSurvey") -> "BandSurvey":
        """Of both spins."""
        slopes, widths = np.maximum(self.slopes, other.slopes), np.maximum(self.widths, other.widths)
        bottom, top = min(self.bottom, other.bottom), max(self.top, other.top)
        return BandSurvey(bottom, top, slopes, (self.levels + other.levels) / 2, widths)

    def even_mesh(self, orbitals: int) -> KMesh:
        """A mesh that one core sums in a moment. Its divisions are equal, so it has any crystal's symmetry."""
        points = np.clip(QUICK_WORK / orbitals**3, 8, QUICK_POINTS)
        count = min(2 * round(points ** (1 / max(self.dispersive.sum(), 1)) / 2), 400)
        n1, n2, n3 = np.where(self.dispersive, count, 1).tolist()
        return KMesh((n1, n2, n3))

    def energy_step(self, mesh: KMesh) -> float:
        """The largest change of a band between neighbouring k points."""
        return float((self.slopes / mesh.divisions).max())

    def default_mesh(self, beta: float) -> KMesh:
        """Even divisions with an energy step of pi T, within DEFAULT_DIVISIONS; 1 where nothing hops."""
        wanted = np.clip(2 * np.ceil(self.slopes * beta / (2 * np.pi)), *DEFAULT_DIVISIONS)
        n1, n2, n3 = np.where(self.dispersive, wanted, 1).astype(int).tolist()
        return KMesh((n1, n2, n3))

    def best_integration(self, mesh: KMesh, damping: float) -> Integration:
        return "sum" if damping >= DAMPING_PER_STEP * self.energy_step(mesh) else "tetrahedron"


def fermi_energy(spins: Sequence[Bands], beta: float, electrons: float, spins_per_band: int) -> float:
    energies = np.concatenate([bands.energies[bands.weights > 0] for bands in spins])
    weights = np.concatenate([bands.weights[bands.weights > 0] / len(bands.weights) for bands in spins])
    weights *= spins_per_band
    return fermi_level(energies, weights, beta, electrons)


def fermi_level(energies: RealArray, weights: RealArray, beta: float, electrons: float) -> float:
    """Electrons above it balance holes below it. Their logarithms are compared, so that it holds in a wide gap too."""
    order = np.argsort(energies)
    filled = np.cumsum(weights[order])
    last = int(np.abs(filled[:-1] - electrons).argmin()) if len(filled) > 1 else 0
    below, above = np.split(order, [last + 1])
    surplus = filled[last] - electrons

    def carriers(states: IntArray, distances: RealArray, extra: float) -> float:
        terms = np.log(weights[states]) - np.logaddexp(0.0, beta * distances)
        return float(
            logsumexp(
                [*([logsumexp(terms)] if len(terms) else []), np.log(extra) if extra > GAP_ELECTRONS / 100 else -1e9]
            )
        )

    def excess(mu: float) -> float:
        return carriers(above, energies[above] - mu, surplus) - carriers(below, mu - energies[below], -surplus)

    return rising_root(excess, float(energies[order[last]]), "Fermi energy", accuracy=1e-9)


def _scattered_points(source: Source) -> RealArray:
    count = int(np.clip(SURVEY_POINTS * (32 / source.orbitals) ** 3, 16, SURVEY_POINTS))
    return np.concatenate([ZONE_CORNERS, np.arange(count)[:, None] * np.sqrt([2.0, 3.0, 5.0]) % 1])


def _on_scattered_points(source: Source) -> tuple[Bands, list[RealArray]]:
    assert not isinstance(source, KPoints)
    points, step = _scattered_points(source), 1e-3
    bands = source.at(points).bands()
    return bands, [np.abs(source.at(points + d).bands().energies - bands.energies) / step for d in step * np.eye(3)]


def _varying_axes(source: Source) -> RealArray:
    assert not isinstance(source, KPoints)
    samples = source.at(np.sqrt([2.0, 3.0, 5.0]) + np.sqrt(7) * np.eye(4, 3))
    parts = [part for part in (samples.hamiltonians, samples.overlaps) if part is not None]
    return np.max([np.abs(part[:3] - part[3]).max(axis=(1, 2)) > 1e-9 for part in parts], axis=0).astype(float)


def _on_list(source: KPoints) -> tuple[Bands, list[RealArray]]:
    bands = source.samples.bands()
    if source.divisions is None:
        everywhere = (bands.weights > 0).all(axis=0)
        whole_zone = len(bands.weights) / bands.weights[bands.weights > 0].min()
        step = np.pi * np.ptp(bands.energies, axis=0) * everywhere / (2 * np.cbrt(whole_zone))
        return bands, [step * len(bands.weights), 0 * step, 0 * step]
    grid = bands.energies.reshape(*source.divisions, -1)
    steps = [np.abs(np.roll(grid, 1, axis) - grid) * count for axis, count in enumerate(source.divisions)]
    return bands, [step.reshape(bands.energies.shape) for step in steps]


def levels_and_widths(source: Source, bands: Bands | None = None) -> tuple[RealArray, RealArray]:
    """Of each orbital's spectrum. Orthonormal hoppings need no `bands`; else they are found if not given."""
    if isinstance(source, Hoppings) and source.overlaps is None:
        levels = source.on_site.diagonal().real
        return levels, np.sqrt(np.abs((np.abs(source.matrices) ** 2).sum(axis=(0, 2)) - levels**2))
    if bands is None:
        bands = (source.samples if isinstance(source, KPoints) else source.at(_scattered_points(source))).bands()
    shares = np.abs(bands.projectors) ** 2 * bands.weights[:, None, :]
    shares /= np.maximum(shares.sum(axis=(0, 2), keepdims=True), 1e-300)
    levels, squares = (np.einsum("kob,kb->o", shares, bands.energies**power) for power in (1, 2))
    return levels, np.sqrt(np.abs(squares - levels**2))


def spectral_moments(source: Source, orbitals: IntArray) -> ComplexArray:
    """Return the moments of order 0, 1 and 2 of the spectrum of these orbitals, as matrices."""
    if isinstance(source, Hoppings) and source.overlaps is None:
        rows = source.matrices[:, orbitals]
        return np.array(
            [np.eye(len(orbitals)), source.on_site[np.ix_(orbitals, orbitals)], (rows @ adjoint(rows)).sum(0)]
        )
    bands = (source.samples if isinstance(source, KPoints) else source.at(_scattered_points(source))).bands()
    rows, weights = bands.projectors, (bands.weights * bands.energies**power for power in range(3))
    moments = np.array([(rows * own[:, None] @ adjoint(rows)).mean(axis=0) for own in weights])
    return (source.symmetrised(moments) if isinstance(source, KPoints) else moments)[:, orbitals[:, None], orbitals]
