"""The step of mu towards a fixed number of electrons, wherever there are states at mu."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.problem import LEAST_FERMI_SHARE
from hpcdmft.impurity.susceptibility import from_fluctuations
from hpcdmft.lattice.chemical_potential import find_mu, is_whole
from hpcdmft.loop.dmft_map import MapOutput
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.response import LatticeResponse
from hpcdmft.roots import rising_root

LARGEST_STEP = 0.15  # of U and the bandwidth
LINEAR_WITHIN = 0.1  # times T
LARGEST_MISFILLING = 0.01  # electrons for each site, in the lattice of the next iteration
LEAST_COMPRESSIBILITY = 1e-3  # electrons per eV
DILUTE = 0.02  # carriers for each site, up to which they fill their band's edge by Boltzmann's law
LINEAR_FILLING = 0.25  # electrons for each site
SOFT = 0.05  # T chi for each site; where an attraction gives more, a gap does not fix the charge


@dataclass(frozen=True)
class ChargeResponse:
    """The count follows mu with the slope `stiffness`, which holds for about `reach` eV.

    It `is_dilute` if a few thermal carriers set that slope, and `is_soft` if the sites' charge turns like a moment.
    """

    stiffness: float
    reach: float
    is_dilute: bool
    is_soft: bool

    @classmethod
    def of(cls, embedding: Embedding, output: MapOutput) -> Self:
        """In its fixed bath an impurity does not feel the carriers at a band's edge, which add their number over T."""
        lattice, beta, sites = output.new_lattice, embedding.mesh.beta, len(embedding.layout.sites)
        known = output.answer.charge_susceptibilities
        chi = float(
            np.dot(embedding.layout.copies, known or list(map(from_fluctuations, output.problems, output.solutions)))
        )
        uncorrelated = max(lattice.compressibility - float(lattice.occupation_slopes.sum()), 0.0)
        stiffness, electrons = max(chi + uncorrelated, LEAST_COMPRESSIBILITY), embedding.electrons or 0.0
        carriers = 0.0 if is_whole(electrons) else abs(electrons - round(electrons))
        degeneracy = 1 + (carriers / (DILUTE * sites)) ** 2
        if (thermal := beta * carriers / degeneracy) > stiffness and degeneracy < 5:
            return cls(thermal, degeneracy / beta, is_dilute=True, is_soft=False)
        is_soft = chi > SOFT * beta * sites and any(problem.interaction.sum() < 0 for problem in output.problems)
        return cls(stiffness, LINEAR_FILLING * sites / stiffness, is_dilute=False, is_soft=is_soft)


def newton_step(embedding: Embedding, output: MapOutput, stiffness: float) -> tuple[list[SelfEnergy], Estimate]:
    """Return the new Sigma and mu, both moved towards the right filling.

    The plain loop takes the mu at which the new lattice is filled. That corrects the impurity's level as if it were as
    compressible as free electrons, and so by many times too little. But a constant added to Sigma moves that mu and
    leaves the lattice filled. So the constant is chosen such that mu takes a Newton step for the impurity's count.

    It vanishes at the solution, and only shortens the way. The search measures what it leaves of the slow drift.
    """
    assert embedding.electrons is not None
    local, layout = output.local, embedding.layout
    lattice, plain_mu = _filled(embedding, output)
    on_sites = sum(
        n * own.occupations.samples.sum(axis=1) for n, own in zip(layout.copies, output.solutions, strict=True)
    )
    missing = Estimate(embedding.electrons - (local.electrons - local.occupations.sum() + on_sites))
    correlated = float(lattice.occupation_slopes.sum())
    largest = LARGEST_STEP * (embedding.largest_u + max(problem.width for problem in output.problems))
    step = _at_most(missing * (1 / stiffness), largest)
    # Mu follows the constant by the correlated orbitals' share of the states. Where that is small, none is added.
    share = min(correlated / max(lattice.compressibility, 1e-12), 1.0)
    shift = (Estimate.exact(local.mu) + step - plain_mu) * (max(share, 0.0) / max(share, LEAST_FERMI_SHARE) ** 2)
    return [sigma.shifted(shift) for sigma in output.sigmas], plain_mu + shift * share


def _filled(embedding: Embedding, output: MapOutput) -> tuple[LatticeResponse, Estimate]:
    """Return the new lattice near the mu at which it has its electrons, and that mu. A short way there is linear."""
    assert embedding.electrons is not None
    lattice, excess = output.new_lattice, output.electrons - Estimate.exact(embedding.electrons)
    if abs(excess.value) * embedding.mesh.beta > LINEAR_WITHIN * lattice.compressibility:
        dressed = embedding.dressed([sigma.as_input(embedding.mesh) for sigma in output.sigmas])
        lattice = LatticeResponse.at_mu(dressed, find_mu(dressed, embedding.electrons, lattice.local.mu)[0])
        excess = lattice.electrons(embedding.upfold(output.sigmas)) - Estimate.exact(embedding.electrons)
    slope = max(lattice.compressibility, LEAST_COMPRESSIBILITY)
    return lattice, Estimate.exact(lattice.local.mu) - excess * (1 / slope)


def nearly_filling_mu(embedding: Embedding, sigmas: Sequence[SelfEnergy], mu: float) -> float:
    """Return the nearest mu at which the lattice has about its electrons.

    Far from the solution the count is not linear, and a step can miss it widely. A bath with the wrong filling would
    then lead further astray.
    """
    assert embedding.electrons is not None
    lattice, allowed = embedding.dressed(sigmas), LARGEST_MISFILLING * len(embedding.layout.sites)
    if abs(excess := lattice.at(mu).electrons - embedding.electrons) <= allowed:
        return mu
    count = embedding.electrons + np.sign(excess) * allowed
    return rising_root(lambda trial: lattice.at(trial).electrons - count, mu, "chemical potential")


def _at_most(change: Estimate, size: float) -> Estimate:
    return change * (size / max(abs(float(change.value)), size))
