"""The eigenstates of an isolated atom, and the poles of its Green's function."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from scipy.special import logsumexp, softmax

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray
from hpcdmft.impurity.blocks import Blocks
from hpcdmft.impurity.fock import Atom
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.roots import rising_root

NEGLIGIBLE_WEIGHT = 1e-13
LARGE_SECTOR = 400  # states; a larger one is diagonalised only if the atom can reach it
ELEMENTS_AT_ONCE = 500_000


class ChargeStates:
    """The `states` of one charge. The Hamiltonian joins them into sectors, which are diagonalised one by one."""

    def __init__(self, hamiltonian: sparse.csr_array, states: IntArray) -> None:
        self.states, self._hamiltonian = states, hamiltonian[states][:, states]
        labels = connected_components(abs(self._hamiltonian), directed=False)[1]
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        self._sectors = [order[sizes[labels[order]] == size].reshape(-1, size) for size in np.unique(sizes)]

    @cached_property
    def lowest_energy(self) -> float:
        if self._sectors[-1].shape[1] <= LARGE_SECTOR:
            return float(self.energies.min())
        start = np.cos(np.arange(len(self.states)) ** 2)
        return float(eigsh(self._hamiltonian, 1, which="SA", v0=start, tol=1e-5, return_eigenvectors=False)[0])

    @cached_property
    def _eigenstates(self) -> list[tuple[RealArray, Array]]:
        """Sectors of one size are stacked, by (sector, state) and (sector, state, eigenstate)."""
        found = []
        for sectors in self._sectors:
            (count, size), part = (
                sectors.shape,
                sparse.coo_array(self._hamiltonian[sectors.ravel()][:, sectors.ravel()]),
            )
            blocks = np.zeros((count * size, size), dtype=part.dtype)
            blocks[part.coords[0], part.coords[1] % size] = part.data
            values, vectors = np.linalg.eigh(blocks.reshape(count, size, size))
            found.append((values, vectors))
        return found

    @cached_property
    def energies(self) -> RealArray:
        energies = np.empty(len(self.states))
        for sectors, (values, _) in zip(self._sectors, self._eigenstates, strict=True):
            energies[sectors] = values
        return energies

    def vectors(self, chosen: IntArray) -> Array:
        """Return these eigenstates as columns."""
        found = np.zeros((len(self.states), len(chosen)), dtype=self._hamiltonian.dtype)
        for sectors, (_, vectors) in zip(self._sectors, self._eigenstates, strict=True):
            sector, place, column = np.nonzero(sectors[:, :, None] == chosen)
            found[sectors[sector], column[:, None]] = vectors[sector, :, place]
        return found

    def amplitudes(self, columns: Array) -> Array:
        """Expand these columns in the eigenstates."""
        found = np.empty_like(columns)
        for sectors, (_, vectors) in zip(self._sectors, self._eigenstates, strict=True):
            found[sectors] = (vectors.swapaxes(1, 2) @ columns[sectors].conj()).conj()
        return found


@dataclass(frozen=True)
class Poles:
    """G(z) = sum weights / (z - energies), with the weights by (pole, generator of the `blocks`)."""

    blocks: Blocks
    energies: RealArray
    weights: RealArray

    @classmethod
    def merged(cls, blocks: Blocks, energies: RealArray, weights: RealArray) -> Self:
        labels = np.unique(energies.round(7), return_inverse=True)[1]
        traces = weights @ blocks.components.trace(blocks.generators)
        totals = np.stack([np.bincount(labels, column) for column in weights.T], axis=1)
        return cls(blocks, np.bincount(labels, traces * energies) / np.bincount(labels, traces), totals)

    def _summed(self, factors: Array) -> Array:
        return self.blocks.expanded(factors @ self.weights)

    @cached_property
    def _norm(self) -> RealArray:
        """It is 1, but for the negligible states."""
        return self._summed(np.ones(len(self.energies)))

    @cached_property
    def mean(self) -> RealArray:
        return self._summed(self.energies) / self._norm

    @cached_property
    def variance(self) -> RealArray:
        """The matrix variance of the spectrum, which is the weight of Sigma."""
        return self._summed(self.energies**2) / self._norm - self.blocks.components.square(self.mean)

    def dynamic_sigma(self, z: ComplexArray) -> ComplexArray:
        parts = np.array_split(z[:, None], 1 + len(z) * len(self.energies) // ELEMENTS_AT_ONCE)
        green = np.concatenate([self._summed(1 / (part - self.energies)) for part in parts]) / self._norm
        return z[:, None] - self.mean - self.blocks.components.inverse(green)


@dataclass(frozen=True)
class ThermalAtom:
    """The `poles` of G, <n n>, the components of the `density` N[f, g] = <c+_g c_f>, and <M^2> if M was given."""

    poles: Poles
    nn: RealArray
    density: RealArray
    squared_moment: float | None


class Eigenstates:
    """The eigenstates of an atom at a problem's `levels`. A shift of all the levels, as by mu, keeps them."""

    def __init__(self, atom: Atom, problem: ImpurityProblem) -> None:
        self.atom, self.blocks, self.levels, self._classes = (
            atom,
            problem.blocks,
            problem.levels,
            problem.symmetry.classes,
        )
        self._moment = None if problem.spin is None else atom.one_body(problem.spin)
        hamiltonian = atom.hamiltonian(self.blocks.components.matrices(self.levels))
        self._charges = [ChargeStates(hamiltonian, np.flatnonzero(atom.charges == n)) for n in range(atom.flavours + 1)]

    def thermal(self, beta: float, shift: float, electrons: float | None) -> ThermalAtom:
        """Return the atom with its levels shifted. With `electrons`, its weights get a mu that gives it so many."""
        numbers, nn, density = self.atom.numbers, np.zeros((self.atom.flavours,) * 2), np.zeros(len(self.blocks))
        energies, weights, square = [], [], 0.0
        for charge, probabilities in self._probabilities(beta, shift, electrons).items():
            own, occupied = self._charges[charge], np.flatnonzero(probabilities > NEGLIGIBLE_WEIGHT)
            parts = 1 + len(occupied) * len(own.states) * len(self.blocks) // ELEMENTS_AT_ONCE
            for chosen in filter(len, np.array_split(occupied, parts)):
                vectors = own.vectors(chosen) * np.sqrt(probabilities[chosen])
                nn += numbers[own.states].T * (np.abs(vectors) ** 2).sum(axis=1) @ numbers[own.states]
                if self._moment is not None:
                    square += float(np.linalg.norm(self._moment[:, own.states] @ vectors)) ** 2
                for step, distances, residues in self._transitions(charge, chosen, vectors):
                    energies.append(distances + shift)
                    weights.append(residues)
                    density += residues.sum(axis=0) * (step < 0)
        poles = Poles.merged(self.blocks, np.concatenate(energies), np.concatenate(weights))
        return ThermalAtom(poles, nn, self.blocks.expanded(density), None if self._moment is None else square)

    def _transitions(self, charge: int, chosen: IntArray, vectors: Array) -> Iterator[tuple[int, RealArray, RealArray]]:
        """Yield the poles for adding an electron to the `chosen` eigenstates, and then those for removing one."""
        own, components = self._charges[charge], self.blocks.components
        for step in (1, -1):
            if not 0 <= charge + step <= self.atom.flavours:
                continue
            final = self._charges[charge + step]
            moved = [hop @ vectors for hop in self._hops[charge, step]]
            # The residue of G_fg is a_f a_g*, with a_f = <lower|c_f|higher>.
            a = final.amplitudes(np.stack(moved, axis=2).reshape(len(final.states), -1)).reshape(-1, len(moved))
            kept = np.flatnonzero((np.abs(a) ** 2).sum(axis=1) > NEGLIGIBLE_WEIGHT**1.5)
            a = (a[kept].conj() if step > 0 else a[kept])[:, self._classes]
            first, second = a[:, components.pairs[:, 0]], a[:, components.pairs[:, 1]]
            projected = np.concatenate([a, (first + second) / np.sqrt(2), (first - 1j * second) / np.sqrt(2)], axis=1)
            distances = step * (final.energies[:, None] - own.energies[chosen]).ravel()[kept]
            yield step, distances, self.blocks.reduced(np.abs(projected) ** 2)

    @cached_property
    def _hops(self) -> dict[tuple[int, int], list[sparse.csr_array]]:
        """The c+ and c of one flavour from each class, by the charge on which they act and the step that they make."""
        found, firsts = {}, np.unique(self._classes, return_index=True)[1]
        annihilators = [self.atom.annihilators[flavour] for flavour in firsts]
        for charge, (low, high) in enumerate(zip(self._charges, self._charges[1:], strict=False)):
            found[charge + 1, -1] = [c[low.states][:, high.states] for c in annihilators]
            found[charge, 1] = [c.T for c in found[charge + 1, -1]]
        return found

    def _probabilities(self, beta: float, shift: float, electrons: float | None) -> dict[int, RealArray]:
        """Return the Boltzmann weights of the eigenstates, for each charge that has any."""

        def level(charges: IntArray, logarithms: RealArray) -> float:
            def excess(mu: float) -> float:
                return float(softmax(logarithms + beta * (mu - shift) * charges) @ charges) - (electrons or 0.0)

            return shift - (0.0 if electrons is None else rising_root(excess, 0.0, "atomic mu", accuracy=1e-9))

        charges, lowest = np.arange(len(self._charges)), -beta * np.array([c.lowest_energy for c in self._charges])
        rough = lowest - beta * level(charges, lowest) * charges
        # No charge has more than 2^flavours states.
        charges = charges[rough - rough.max() > np.log(NEGLIGIBLE_WEIGHT / 2**self.atom.flavours)]
        exponents = [-beta * self._charges[charge].energies for charge in charges]
        sums = np.array([logsumexp(own) for own in exponents])
        shares = softmax(sums - beta * (level(charges, sums) if len(charges) > 1 else 0.0) * charges)
        return {int(n): share * softmax(own) for n, share, own in zip(charges, shares, exponents, strict=True)}
