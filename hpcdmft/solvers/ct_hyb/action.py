"""The weight of a history of the atom, in NumPy. The kernel's updates are checked and renewed against it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hpcdmft.arrays import IntArray, RealArray
from hpcdmft.greens.matsubara import MatsubaraGreen
from hpcdmft.impurity.density import occupation_numbers
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.solvers.chains import rounded

NODES_PER_ENERGY = 10
LEAST_HYBRIDISATION = 1e-6  # eV^2; noise can take the Delta(tau) of an insulator through zero


@dataclass(frozen=True)
class SegmentAction:
    """A history is the `times` of the changes, from 0, and the `states` after them."""

    beta: float
    levels: RealArray
    interaction: RealArray
    hybridisations: RealArray  # by (flavour, time from 0+ to beta-), linear in between

    @classmethod
    def of(cls, problem: ImpurityProblem, scale: float) -> Self:
        mesh, weight = problem.mesh, np.maximum(problem.hybridisation_weight, LEAST_HYBRIDISATION)
        shape = problem.hybridisation / weight
        z, tail = mesh.z[-1], mesh.z[-1] - shape[-1].conj() / (np.abs(shape[-1]) ** 2 + 1e-30)
        mean, variance = np.clip(tail.real, -3 * scale, 3 * scale), np.clip(-tail.imag * z.imag, 0, 9 * scale**2)
        values = weight * MatsubaraGreen(mesh, shape, mean, variance).to_tau(
            64 + int(NODES_PER_ENERGY * mesh.beta * scale)
        )
        values -= (
            np.pad(np.diff(values, 2, axis=0), ((1, 1), (0, 0)), mode="edge") / 12
        )  # so the lines err by 0 on average
        return cls(
            mesh.beta, rounded(problem.levels), problem.interaction, np.minimum(rounded(values.T), -LEAST_HYBRIDISATION)
        )

    @property
    def flavours(self) -> int:
        return len(self.levels)

    @cached_property
    def potentials(self) -> RealArray:
        """sum_g U_fg n_g by (flavour, state)."""
        return self.interaction @ occupation_numbers(self.flavours).T

    @cached_property
    def energies(self) -> RealArray:
        return ((self.levels + self.potentials.T / 2) * occupation_numbers(self.flavours)).sum(axis=1)

    def operators(self, times: RealArray, states: IntArray) -> list[RealArray]:
        """For each flavour, the times of its creators and of its annihilators, each in order."""
        changes = np.diff(occupation_numbers(self.flavours)[states], axis=0).T
        return [np.array([times[1:][change > 0], times[1:][change < 0]]) for change in changes]

    def matrix(self, flavour: int, operators: RealArray) -> RealArray:
        table, lags = self.hybridisations[flavour], np.subtract.outer(*operators)
        position = lags % self.beta * ((len(table) - 1) / self.beta)
        node = np.minimum(position.astype(int), len(table) - 2)
        return np.where(lags < 0, -1, 1) * (table[node] + (position - node) * (table[node + 1] - table[node]))

    def weight(self, times: RealArray, states: IntArray) -> tuple[float, float]:
        """Its sign and its logarithm."""
        sign, logarithm = 1.0, -float(np.diff(times, append=self.beta) @ self.energies[states])
        for flavour, own in enumerate(self.operators(times, states)):
            found = np.linalg.slogdet(self.matrix(flavour, own))
            sign *= found.sign * (-1) ** (own.shape[1] * (states[0] >> flavour & 1))
            logarithm += found.logabsdet
        return float(sign), logarithm
