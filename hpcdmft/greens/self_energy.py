"""A self-energy. The last axis of its arrays runs over the flavours, or over the components of a matrix."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from hpcdmft.arrays import Array, RealArray
from hpcdmft.greens.estimate import Estimate, Linear
from hpcdmft.greens.matsubara import MatsubaraMesh


@dataclass(frozen=True)
class SelfEnergy(Linear):
    """Sigma(i w_n) by (frequency, component), Hartree part included. It tends to static + weight / z.

    The lattice gets it less the `double_counting`, which is by component, or a single 0 if there is none.
    `real_axis` is Sigma(w) - static if the loop runs on that axis too, and else a single 0.
    """

    values: Estimate
    static: Estimate
    weight: Estimate
    double_counting: Estimate = field(default_factory=lambda: Estimate.exact([0.0]))
    real_axis: Estimate = field(default_factory=lambda: Estimate.exact([[0j]]))

    @property
    def has_real_axis(self) -> bool:
        return len(self.real_axis.value) > 1

    @classmethod
    def constant(cls, mesh: MatsubaraMesh, levels: RealArray) -> Self:
        values = np.tile(levels.astype(complex), (mesh.size, 1))
        return cls(Estimate.exact(values), Estimate.exact(levels), Estimate.exact(np.zeros(len(levels))))

    def shifted(self, energy: Estimate) -> Self:
        """Sigma plus a constant."""
        return replace(
            self,
            values=Estimate(self.values.samples + energy.samples[:, None, None]),
            static=Estimate(self.static.samples + energy.samples[:, None]),
        )

    def less_double_counting(self) -> "SelfEnergy":
        potential = self.double_counting.samples
        values, static = self.values.samples - potential[:, None, :], self.static.samples - potential
        return SelfEnergy(Estimate(values), Estimate(static), self.weight, real_axis=self.real_axis)

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """With a linear function applied along the flavours."""
        parts = {f.name: getattr(self, f.name).samples for f in fields(self)}
        return replace(self, **{name: Estimate(function(part)) for name, part in parts.items() if part.shape[-1] > 1})

    def as_input(self, mesh: MatsubaraMesh) -> Self:
        """The value alone, with Im Sigma <= w/2 so that the lattice's G stays finite.

        Noise may leave Im Sigma a little above zero. Cutting that off would bias the electron count.
        """
        excess = np.maximum(self.values.value.imag - mesh.z.imag / 2, 0.0)
        causal = self.real_axis.value - 1j * np.maximum(self.real_axis.value.imag, 0.0)
        values, real_axis = Estimate.exact(self.values.value - 1j * excess), Estimate.exact(causal)
        return replace(self.without_noise(), values=values, real_axis=real_axis)

    def with_one_pole(self, mesh: MatsubaraMesh, frequencies: RealArray) -> Self:
        """A starting guess on the real axis: the one damped pole that has its tail and its first Matsubara value."""
        dynamic, weight = self.values.value[0] - self.static.value, np.maximum(self.weight.value, 0.0)
        pole = mesh.z[0] - weight * dynamic.conj() / (np.abs(dynamic) ** 2 + 1e-20)
        pole = pole.real + 1j * np.minimum(pole.imag, -1 / mesh.beta)
        return replace(self, real_axis=Estimate.exact(weight / (frequencies[:, None] - pole)))

    def effective_mass(self, mesh: MatsubaraMesh) -> Estimate:
        """m*/m = 1/Z = 1 - Im Sigma(i w_0) / w_0, which is exact only as T -> 0."""
        return Estimate(1 - self.values.samples[:, 0].imag / mesh.frequencies[0])

    def on_mesh(self, old: MatsubaraMesh, new: MatsubaraMesh) -> Self:
        """A starting guess at another temperature: interpolated, with the tail beyond the old mesh.

        Below the first old frequency the real part is held, and the imaginary part is continued
        along a power law between that of a Fermi liquid (w) and of a Mott insulator (1/w).
        """
        known, wanted = old.frequencies, new.frequencies
        values = self.static.value + self.weight.value / new.z
        inside, below = wanted <= known[-1], wanted < known[0]
        for flavour, column in enumerate(self.values.value.T):
            values[inside, flavour] = np.interp(wanted[inside], known, column)
            if (column[:2].imag < 0).all():
                power = np.clip(np.log(column[1].imag / column[0].imag) / np.log(3), -1, 1)
                values.imag[below, flavour] *= (wanted[below] / known[0]) ** power
        return replace(self.without_noise(), values=Estimate.exact(values))
