"""The NCA equations for one bath. The unknown is Gamma~, where Gamma = -Im Sigma / pi belongs to the atom's states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdmft.arrays import ComplexArray, IntArray, RealArray, adjoint, packed, unpacked
from hpcdmft.greens.matsubara import fermi
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.impurity.problem import RealBath
from hpcdmft.kernels.correlation import shifted_integrals, shifted_weights
from hpcdmft.solvers.nca.resolvents import node_weights
from hpcdmft.solvers.nca.space import MultipletSpace

LEAST_WIDTH = 1e-8  # eV; it keeps a sharp level off the real axis


@dataclass(frozen=True)
class Spectra:
    """A~ of the atom's states, and the largest error of their weights before they were normalised."""

    values: RealArray
    defect: float


@dataclass(frozen=True)
class NcaEquations:
    """`mesh` is that of the atom's states. The `bath` has one column for each class of flavours."""

    space: MultipletSpace
    mesh: RealMesh
    beta: float
    hamiltonian: RealArray
    bath: RealBath

    @cached_property
    def _above(self) -> RealArray:
        return fermi(-self.beta * self.mesh.nodes)

    @cached_property
    def _below(self) -> RealArray:
        return fermi(self.beta * self.mesh.nodes)

    @cached_property
    def _kernels(self) -> list[tuple[RealArray, RealArray]]:
        """For each class, the matrices that give Gamma~ from the A~ with one electron more, and with one less."""
        x, e = self.mesh.nodes, self.bath.mesh.nodes

        def kernel(density: RealArray) -> RealArray:
            filled, empty = (shifted_weights(x, e, density * fermi(sign * self.beta * e), -x) for sign in (1, -1))
            return filled * self._above + empty * self._below

        return [(kernel(density), kernel(density[::-1])) for density in self.bath.density.T]

    def first_guess(self) -> RealArray:
        """Each state as wide as one hop makes it."""
        width = max(np.sqrt(self.bath.mesh.widths @ self.bath.density).max(), 1 / self.beta)
        identity = np.zeros_like(self.hamiltonian)
        for group in self.space.groups:
            identity[group] = np.eye(round(group.shape[1] ** 0.5)).ravel()
        return np.outer(width / np.pi / (1 + (self.mesh.nodes / (4 * width)) ** 4), identity)

    def widths(self, spectra: Spectra) -> RealArray:
        """Eq. 21."""
        terms = (
            more @ self.space.lowered(label, spectra.values) + less @ self.space.raised(label, spectra.values)
            for label, (more, less) in enumerate(self._kernels)
        )
        return sum(terms, np.zeros_like(spectra.values))

    def spectra(self, widths: RealArray) -> Spectra:
        """Eq. 19. The zero of energy is put where the lowest state has its peak."""
        mesh, groups = self.mesh, self.space.groups
        widths = widths.copy()
        for group in groups:
            widths[:, group] = packed(_positive(unpacked(widths[:, group])))
        sigma = self.hamiltonian + mesh.retarded(self._above[:, None] * widths)
        at_zero = mesh.interpolated(sigma.real, np.zeros(1))[0]
        threshold = min(np.linalg.eigvalsh(unpacked(at_zero[group])).min() for group in groups)
        values, defects = np.empty_like(widths), []
        for group in groups:
            values[:, group], defect = self._group_spectra(group, mesh.nodes + threshold, sigma, widths)
            defects.append(defect)
        return Spectra(values, max(defects))

    def _group_spectra(
        self, group: IntArray, energies: RealArray, sigma: ComplexArray, widths: RealArray
    ) -> tuple[RealArray, float]:
        sources = unpacked(widths[:, group])
        size = sources.shape[-1]
        inverses = energies[:, None, None, None] * np.eye(size) - unpacked(sigma[:, group])
        weights = node_weights(self.mesh.nodes, inverses, sources)
        totals = self._above @ np.trace(weights, axis1=2, axis2=3).real / size
        values = packed(weights) / (totals[:, None] * self.mesh.widths[:, None, None])
        return values, float(np.abs(totals - 1).max())

    def density_matrix(self, spectra: Spectra) -> RealArray:
        """Its diagonal in Fock space, times the partition function."""
        return self.space.diagonal((self.mesh.widths * self._below) @ spectra.values)

    def electron_spectra(self, spectra: Spectra) -> RealArray:
        """Eq. 22, summed over the flavours of each class."""
        thermal = np.outer(self._below, self._above) + np.outer(self._above, self._below)
        columns = []
        for label in range(self.bath.density.shape[1]):
            products = (self.space.raised(label, spectra.values) * self.space.degeneracies) @ spectra.values.T
            columns.append(shifted_integrals(self.mesh.nodes, products * thermal, self.bath.mesh.nodes))
        return np.maximum(np.stack(columns, axis=1), 0.0) / self.density_matrix(spectra).sum()


def _positive(matrices: ComplexArray) -> ComplexArray:
    """An accelerated step can leave a width below zero; the solution has none."""
    if matrices.shape[-1] == 1:
        return np.maximum(matrices.real, 0.0) + LEAST_WIDTH
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * (np.maximum(values, 0.0) + LEAST_WIDTH)[..., None, :]) @ adjoint(vectors)
