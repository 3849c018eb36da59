"""Upfolding: the self-energy of a downfolded model, back in the lattice with all its orbitals.

Sigma_hh = S^-+ Sigma S^-1. Mu stays at the LDA's, and the level of the heavy orbitals is shifted until the lattice
holds its electrons (Oudovenko 2004, eq. 29). That shift corrects the double counting. In an insulator any shift
within a range would do, so the one is taken that puts mu in the middle of the gap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import Array, IntArray, RealArray, adjoint, diagonal
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.lattice.chemical_potential import find_mu
from hpcdmft.lattice.local import DressedLattice, LocalGreen, by_flavour, joint_components
from hpcdmft.lattice.protocol import Lattice, Spins
from hpcdmft.lattice.subspace import Frame, Subspace, spectral_weights
from hpcdmft.loop.gap import LENIENCY_TO_STAY, Gap, gap_in
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.roots import rising_root

MOST_CENTRING_STEPS = 30


@dataclass(frozen=True)
class Upfolded:
    """`dressed` holds the electrons at `mu`. In it the heavy orbitals have Sigma_hh - `shift`."""

    dressed: DressedLattice
    mu: float
    shift: Estimate


@dataclass(frozen=True)
class Insulator:
    """What it takes to find the gap: see `gap_in`."""

    sites: int
    width: float
    noise: Estimate

    def centred(self, shift: float, green: Callable[[float], LocalGreen]) -> float | None:
        """The count may have left mu just outside the gap, so the search begins on either side too."""

        def gap(trial: float) -> Gap | None:
            return gap_in(green(trial), self.sites, self.width, self.noise, LENIENCY_TO_STAY)

        starts = (shift + step for step in (0.0, 0.2, -0.2, 0.5, -0.5))
        shift, found = next(((start, own) for start in starts if (own := gap(start))), (shift, None))
        for _ in range(MOST_CENTRING_STEPS):
            if found is None:
                return None
            if abs(found.edges.middle) < 0.01 * found.edges.size + found.edges.noise:
                return shift
            shift += found.limited(found.edges.middle)
            found = gap(shift)
        return None


def with_heavy_orbitals(frame: Frame, heavy: IntArray, orbitals: int) -> Frame:
    """Return a downfolded lattice's frame in the full one. The heavy orbitals follow once more, as they are."""
    return Frame(np.eye(orbitals)[:, heavy] @ np.hstack([frame.columns, np.eye(len(heavy))]), frame.pairs)


def upfolded(
    spins: Spins,
    mesh: MatsubaraMesh,
    heavy: IntArray,
    frames: Sequence[Frame],
    sigma: SelfEnergy,
    mu: float | None,
    electrons: float,
    insulator: Insulator | None = None,
) -> Upfolded:
    """`spins` are the full lattice; `frames` and `sigma` are those of the downfolded one. With no `mu`,
    that of the LDA is found.

    The shift is a second self-energy, on the heavy orbitals as they are.
    """

    def subspace(lattice: Lattice, frame: Frame) -> tuple[Subspace, RealArray]:
        columns = with_heavy_orbitals(frame, heavy, lattice.orbitals).columns
        weights = diagonal(adjoint(columns) @ spectral_weights(lattice) @ columns).real
        return Subspace(lattice, Frame(columns / np.sqrt(weights), frame.pairs)), weights

    up = subspace(spins[0], frames[0])
    found_spins = [up, *(up if own is spins[0] else subspace(own, frames[1]) for own in spins[1:])]
    subspaces, weights = tuple(own for own, _ in found_spins), by_flavour(np.array([own for _, own in found_spins]))
    components, count = joint_components(subspaces), len(weights) // 2
    on_heavy = components.of_diagonal(np.repeat([0.0, 1.0], count) * weights)

    def normalised(part: Array) -> Array:
        part = np.insert(part, [count] * count, 0.0, axis=-1)
        if components.is_diagonal:
            return part * weights
        scaled = components.of(components.matrices(part) * np.sqrt(np.outer(weights, weights)))
        return scaled if np.iscomplexobj(part) else scaled.real

    scaled = sigma.mapped(normalised)

    def dressed(shift: float) -> DressedLattice:
        lowered = scaled.without_noise() + SelfEnergy.constant(mesh, -shift * on_heavy)
        return DressedLattice(subspaces, mesh, lowered.as_input(mesh))

    if mu is None:
        mu = find_mu(DressedLattice(subspaces, mesh, SelfEnergy.constant(mesh, 0 * on_heavy)), electrons)[0]
    guess = float(sigma.values.value[0, :count].real.mean())
    shift = rising_root(lambda shift: dressed(shift).at(mu).electrons - electrons, guess, "d level", accuracy=1e-7)
    if insulator and (centred := insulator.centred(shift, lambda trial: dressed(trial).at(mu))) is not None:
        return Upfolded(dressed(centred), mu, Estimate.exact(centred))
    response = LatticeResponse.at_mu(found := dressed(shift), mu)
    gained = response.electrons_gained(found.sigma + scaled - scaled.without_noise())
    slope = float(response.occupation_slopes @ on_heavy)
    return Upfolded(found, mu, Estimate.exact(shift) - gained * (1 / max(slope, 1e-6)))
