"""The first self-energy: a constant that gives the impurity about the right filling, and any starting field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import comb, softmax

from hpcdmft.arrays import RealArray
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.density import mean_interaction
from hpcdmft.lattice.chemical_potential import find_mu
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.embedding import Embedding
from hpcdmft.loop.gap import SAMPLED_MISCOUNT

LEAST_ORDER = 1e-3  # electrons


def starting_point(embedding: Embedding) -> tuple[tuple[SelfEnergy, ...], float]:
    """Sigma, and a guess of mu. Sigma is what U adds to the mu of an isolated atom with the LDA filling.

    The Hartree energy would do only at weak coupling: it is 3.1 eV for SrVO3, where mu rises by 1.8 eV.
    """
    impurities = embedding.layout.impurities

    def constants(shifts: Sequence[float]) -> tuple[SelfEnergy, ...]:
        sigmas = (
            SelfEnergy.constant(embedding.mesh, 0 * i.pattern + s) for i, s in zip(impurities, shifts, strict=True)
        )
        return tuple(embedding.with_double_counting(number, sigma, None) for number, sigma in enumerate(sigmas))

    if embedding.mu is None:
        sigmas = constants(_atomic_shifts(embedding, embedding.lda))
        return sigmas, embedding.lda.mu + _mean_level(embedding, sigmas)

    def shifts_after(shift: float) -> list[float]:
        return _atomic_shifts(embedding, embedding.settled(embedding.dressed(constants([shift] * len(impurities)))))

    reach = max(np.abs(impurity.between_spins).sum(axis=1).max() for impurity in impurities) + 1
    return constants(
        shifts_after(brentq(lambda s: np.mean(shifts_after(s)) - s, -reach, reach, xtol=1e-9))
    ), embedding.mu


def first_mu(embedding: Embedding, sigmas: Sequence[SelfEnergy], guess: float, in_gap: bool) -> float:
    """Return the mu at which the lattice has its electrons. A guess that is `in_gap` stays if it has them nearly."""
    if embedding.electrons is None:
        assert embedding.mu is not None
        return embedding.mu
    lattice = embedding.dressed(sigmas)
    if in_gap and abs(lattice.at(guess).electrons - embedding.electrons) < SAMPLED_MISCOUNT * len(
        embedding.layout.sites
    ):
        return guess
    return find_mu(lattice, embedding.electrons, guess)[0]


@dataclass(frozen=True)
class WarmStart:
    """Another job's solution, by impurity of this job: Sigma, the interaction that gave it, and its density matrix."""

    sigmas: tuple[SelfEnergy, ...]
    interactions: tuple[RealArray, ...]
    occupations: tuple[RealArray, ...]
    occupation_errors: tuple[RealArray, ...]
    mu: float
    in_gap: bool

    def is_ordered(self, embedding: Embedding) -> bool:
        """Return whether it has the order that this job allows, in either direction, beyond its errors."""
        fields = [impurity.components.dual(impurity.pattern) for impurity in embedding.layout.impurities]
        parts = zip(fields, self.occupations, self.occupation_errors, strict=True)
        return any(abs(field @ n) > 3 * np.abs(field) @ errors + LEAST_ORDER for field, n, errors in parts)

    def adopted(self, embedding: Embedding) -> tuple[tuple[SelfEnergy, ...], float]:
        """Return its Sigma, and a guess of mu. Both are raised by what a change of U adds to the mu of an atom.

        So a half-filled band stays symmetric, and an insulator keeps mu in its gap.
        """
        layout, sigmas = embedding.layout, []
        before = _mean_level(embedding, self.sigmas)
        variances = layout.diagonals(embedding.lda.variance)
        for impurity, sigma, old, n, variance in zip(
            layout.impurities, self.sigmas, self.interactions, self.occupations, variances, strict=True
        ):
            was, now = (_atomic_shift(embedding, u, n[: len(u)], variance) for u in (old, impurity.interaction.matrix))
            sigmas.append(sigma.shifted(Estimate.exact(now - was)))
        found = _adopted(embedding, sigmas)
        return found, self.mu + _mean_level(embedding, found) - before


def _mean_level(embedding: Embedding, sigmas: Sequence[SelfEnergy]) -> float:
    return float(embedding.upfold(sigmas).static.value[: embedding.layout.components.size].mean())


def _adopted(embedding: Embedding, sigmas: Sequence[SelfEnergy]) -> tuple[SelfEnergy, ...]:
    """Self-energies from another problem get this one's symmetry, and its double counting unless they bring a
    current one."""
    found = []
    for number, (impurity, sigma) in enumerate(zip(embedding.layout.impurities, sigmas, strict=True)):
        rule, sigma = impurity.double_counting, sigma.mapped(impurity.blocks.evened)
        if rule is None or rule.occupation != "current" or sigma.double_counting.value.size == 1:
            sigma = embedding.with_double_counting(number, replace(sigma, double_counting=Estimate.exact([0.0])), None)
        found.append(sigma)
    return tuple(found)


def on_both_axes(embedding: Embedding, sigmas: Sequence[SelfEnergy]) -> tuple[SelfEnergy, ...]:
    """If the loop runs on the real axis too."""
    if embedding.real_axis is None:
        return tuple(sigmas)
    nodes = embedding.real_axis.mesh.nodes
    return tuple(sigma if sigma.has_real_axis else sigma.with_one_pole(embedding.mesh, nodes) for sigma in sigmas)


def with_starting_field(embedding: Embedding, sigmas: Sequence[SelfEnergy], strength: float) -> tuple[SelfEnergy, ...]:
    """The field is a part of the first Sigma alone, so the first iteration removes it."""
    pairs = zip(embedding.layout.impurities, sigmas, strict=True)
    return tuple(sigma + SelfEnergy.constant(embedding.mesh, strength * impurity.pattern) for impurity, sigma in pairs)


def _atomic_shifts(embedding: Embedding, local: LocalGreen) -> list[float]:
    layout = embedding.layout
    parts = zip(layout.impurities, *map(layout.diagonals, (local.density, local.variance)), strict=True)
    return [_atomic_shift(embedding, impurity.interaction.matrix, n, variances) for impurity, n, variances in parts]


def _atomic_shift(embedding: Embedding, interaction: RealArray, occupations: RealArray, variances: RealArray) -> float:
    """Return what the interaction adds to the mu of an atom with these occupations."""
    # Hopping smears the atom's steps of charge much as a temperature would.
    temperature = max(1 / embedding.mesh.beta, np.sqrt(np.abs(variances).mean()))
    return _atomic_mu(mean_interaction(interaction), occupations, temperature) - _atomic_mu(
        0.0, occupations, temperature
    )


def _atomic_mu(u: float, occupations: RealArray, temperature: float) -> float:
    flavours = len(occupations)
    filling, charges = float(np.clip(occupations.sum(), 1e-6, flavours - 1e-6)), np.arange(flavours + 1)

    def excess(mu: float) -> float:
        energies = u * charges * (charges - 1) / 2 - mu * charges
        return float(softmax(np.log(comb(flavours, charges)) - energies / temperature) @ charges) - filling

    reach = abs(u) * flavours + 40 * temperature
    return brentq(excess, -reach, reach, xtol=1e-13)
