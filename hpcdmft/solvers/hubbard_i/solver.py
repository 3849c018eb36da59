"""Hubbard-I: the self-energy of the isolated atom, at the impurity's levels.

In a partly filled Hubbard band that atom would be empty or full, whatever the lattice holds. So where the filling
sets mu, the atom's weights get a chemical potential of their own, which gives it the electrons of its G.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, softmax

from hpcdmft.arrays import ComplexArray, IntArray, RealArray
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.fock import Atom
from hpcdmft.impurity.problem import LEAST_FERMI_SHARE, ImpurityProblem
from hpcdmft.impurity.susceptibility import of_rigid_bands
from hpcdmft.roots import rising_root
from hpcdmft.runtime.parallel import Team
from hpcdmft.solvers.deterministic import SiteAnswer, SiteBySite, dressed_green, solution_of
from hpcdmft.solvers.protocol import OnRealAxis

NEGLIGIBLE_WEIGHT = 1e-13
NEGLIGIBLE_MISCOUNT = 1e-4
POLES_AT_ONCE = 500


@dataclass(frozen=True)
class Eigenstates:
    """Of an atom with these `levels`. The columns of `vectors` each lie within one sector, and keep its charge."""

    levels: RealArray
    energies: RealArray
    vectors: sparse.csc_array

    @classmethod
    def of(cls, atom: Atom, levels: RealArray) -> Self:
        hamiltonian, order = atom.hamiltonian(levels), np.concatenate(atom.sectors)
        energies, vectors = zip(*(np.linalg.eigh(hamiltonian[s][:, s].toarray()) for s in atom.sectors), strict=True)
        back = np.argsort(order)
        joined = sparse.csr_array(sparse.block_diag(vectors))[back][:, back]
        return cls(levels, np.concatenate(energies)[back], sparse.csc_array(joined))


@dataclass(frozen=True)
class Poles:
    energies: RealArray
    weights: RealArray

    @classmethod
    def merged(cls, energies: RealArray, weights: RealArray) -> Self:
        kept = weights > NEGLIGIBLE_WEIGHT**1.5
        labels = np.unique(energies[kept].round(7), return_inverse=True)[1]
        totals = np.bincount(labels, weights[kept])
        return cls(np.bincount(labels, (weights * energies)[kept]) / totals, totals / totals.sum())

    @property
    def mean(self) -> float:
        return float(self.weights @ self.energies)

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.energies - self.mean) ** 2)

    def dynamic_sigma(self, z: ComplexArray) -> ComplexArray:
        parts = (slice(first, first + POLES_AT_ONCE) for first in range(0, len(self.energies), POLES_AT_ONCE))
        return z - self.mean - 1 / sum(1 / (z[:, None] - self.energies[part]) @ self.weights[part] for part in parts)


class HubbardI(SiteBySite):
    """On the `real_mesh`, the poles of Sigma are as wide as the mesh's steps."""

    def __init__(self, team: Team, real_mesh: RealMesh) -> None:
        super().__init__(team)
        self._real_mesh = real_mesh
        self._atoms: dict[int, tuple[Atom, Eigenstates]] = {}

    def solve_site(self, problem: ImpurityProblem, site: int) -> SiteAnswer:
        """With mu in a Hubbard band the atom gets the electrons of its own G, unless it has about those already."""
        free, flavours = self._answer(problem, site, None), len(problem.levels)
        if problem.fermi_share < LEAST_FERMI_SHARE:
            return free
        if abs(free.solution.electrons.value - free.solution.occupations.value.sum()) < NEGLIGIBLE_MISCOUNT:
            return free

        @cache
        def filled(log_odds: float) -> SiteAnswer:
            return self._answer(problem, site, flavours * float(expit(np.clip(log_odds, -15, 15))))

        def excess(log_odds: float) -> float:
            return flavours * float(expit(log_odds)) - float(filled(log_odds).solution.occupations.value.sum())

        start = float(logit(np.clip(problem.expected_occupations.mean(), 1e-6, 1 - 1e-6)))
        return filled(rising_root(excess, start, "atomic filling", accuracy=1e-9))

    def _answer(self, problem: ImpurityProblem, site: int, electrons: float | None) -> SiteAnswer:
        atom, states = self._diagonalised(problem, site)
        energies = states.energies + atom.charges * (problem.levels - states.levels).mean()
        probabilities = _boltzmann_weights(problem.mesh.beta, energies, atom.charges, electrons)
        classes = problem.symmetry.classes
        firsts = np.unique(classes, return_index=True)[1]
        poles = [_poles(atom, states.vectors, energies, probabilities, flavour) for flavour in firsts]
        mean, variance = np.array([(own.mean, own.variance) for own in poles])[classes].T

        def dynamic(z: ComplexArray) -> ComplexArray:
            return np.stack([own.dynamic_sigma(z) for own in poles], axis=1)[:, classes]

        static = mean - problem.levels
        green = dressed_green(problem, static + dynamic(problem.mesh.z[:, 0]), static, variance)
        nn = atom.numbers.T * (abs(states.vectors) ** 2 @ probabilities) @ atom.numbers
        z = self._real_mesh.nodes + 1j * self._real_mesh.widths
        sigma = dynamic(z)
        solution, real_axis = solution_of(problem, green, nn), OnRealAxis(1 / (z[:, None] - mean - sigma), sigma)
        return SiteAnswer(solution, real_axis, charge_susceptibility=of_rigid_bands(problem, solution))

    def _diagonalised(self, problem: ImpurityProblem, site: int) -> tuple[Atom, Eigenstates]:
        """A shift of all the levels, as by mu, keeps the eigenstates."""
        atom, states = self._atoms.get(site) or (Atom(problem.full_interaction), None)
        if states is None or np.ptp(problem.levels - states.levels) > 1e-8:
            states = Eigenstates.of(atom, problem.levels)
        self._atoms[site] = atom, states
        return atom, states


def _boltzmann_weights(beta: float, energies: RealArray, charges: IntArray, electrons: float | None) -> RealArray:
    def weights(mu: float) -> RealArray:
        return softmax(beta * (mu * charges - energies))

    if electrons is None:
        return weights(0.0)
    return weights(rising_root(lambda mu: float(weights(mu) @ charges) - electrons, 0.0, "atomic mu", accuracy=1e-9))


def _poles(atom: Atom, vectors: sparse.csc_array, energies: RealArray, probabilities: RealArray, flavour: int) -> Poles:
    occupied, c = np.flatnonzero(probabilities > NEGLIGIBLE_WEIGHT), atom.annihilators[flavour]
    positions, weights = [], []
    for sign, operator in ((1, c.T), (-1, c)):
        amplitudes = sparse.coo_array(vectors.conj().T @ (operator @ vectors[:, occupied]))
        final, initial = amplitudes.coords[0], occupied[amplitudes.coords[1]]
        positions.append(sign * (energies[final] - energies[initial]))
        weights.append(np.abs(amplitudes.data) ** 2 * probabilities[initial])
    return Poles.merged(np.concatenate(positions), np.concatenate(weights))
