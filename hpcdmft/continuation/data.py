"""What goes into a continuation, and what comes out."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hpcdmft.arrays import Array, ComplexArray, RealArray
from hpcdmft.greens.hilbert import hilbert_transform
from hpcdmft.greens.matsubara import pole_in_time
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.kernels.hilbert import hilbert_weights

Method = Literal["maxent", "svd", "pade"]

RESAMPLES = 16
MOST_COMPONENTS = 24
WEAKEST_COMPONENT = 0.01  # the signal of a whole spectrum over the noise
LEAST_ERROR = 1e-7  # of the largest value


@dataclass(frozen=True)
class Data:
    """Complex `values` at Matsubara frequencies, or real ones at imaginary times: the `points`.

    `errors` are independent. Each row of `noise` is a correlated one, so that the covariance is
    diag(errors^2) + noise^T noise. If it comes from `bins`, it is itself uncertain.
    """

    beta: float
    points: RealArray
    values: Array
    errors: Array
    noise: Array | None = None
    bins: int | None = None

    @classmethod
    def from_jackknife(cls, beta: float, points: RealArray, samples: Array, errors: Array) -> Self:
        count = len(samples) - 1
        if count == 0:
            return cls(beta, points, samples[0], errors)
        noise = (samples[1:] - samples[1:].mean(axis=0)) * np.sqrt((count - 1) / count)
        return cls(beta, points, samples[0], errors, noise, count)

    @property
    def is_matsubara(self) -> bool:
        return bool(np.iscomplexobj(self.values))

    def kernel(self, mesh: RealMesh) -> Array:
        """It takes a spectrum to the values."""
        if self.is_matsubara:
            return hilbert_weights(mesh.nodes, 1j * self.points)
        return pole_in_time(mesh.nodes, self.points[:, None], self.beta) * mesh.widths


@dataclass(frozen=True)
class Prior:
    """The default spectrum on a mesh. Its weight is known to `weight_error`, as a fraction."""

    mesh: RealMesh
    spectrum: RealArray
    weight_error: float = 1e-5

    @classmethod
    def gaussian(cls, beta: float, weight: float, mean: float, width: float, weight_error: float = 1e-5) -> Self:
        core = abs(mean) + 2 * width
        mesh = RealMesh.graded(1 / beta, width / 20, core, core + 6 * width, resolution=0.7)
        return cls(mesh, np.exp(-0.5 * ((mesh.nodes - mean) / width) ** 2), weight_error).with_weight(weight)

    @property
    def weight(self) -> float:
        return float(self.mesh.widths @ self.spectrum)

    def with_weight(self, weight: float) -> Self:
        return type(self)(self.mesh, self.spectrum * weight / self.weight, self.weight_error)

    def shaped_like(self, frequencies: RealArray, spectrum: RealArray) -> Self:
        """A share of the old shape stays, since nothing can grow where the default is zero."""
        shape = np.maximum(np.interp(self.mesh.nodes, frequencies, spectrum, 0, 0), 0) + 0.01 * self.spectrum
        return type(self)(self.mesh, shape, self.weight_error).with_weight(self.weight)


@dataclass(frozen=True)
class Whitened:
    """values = kernel @ A, with independent errors of size 1. Only what a spectrum could show is kept.

    `unexplained` is the rest of the data, which no spectrum could give: its sum of squares, and its dimension.
    """

    kernel: RealArray
    values: RealArray
    unexplained: RealArray

    @classmethod
    def of(cls, data: Data, prior: Prior) -> Self:
        def rows(array: Array) -> RealArray:
            return np.concatenate([array.real, array.imag]) if data.is_matsubara else array

        values, kernel = rows(data.values), rows(data.kernel(prior.mesh))
        noise = np.zeros((len(values), 0)) if data.noise is None else rows(data.noise.T)
        errors = np.hypot(rows(data.errors), LEAST_ERROR * np.abs(values).max())
        scale = 1 / np.hypot(errors, np.linalg.norm(noise, axis=1))
        typical = np.sqrt(prior.spectrum * prior.weight / prior.mesh.widths)
        basis, strengths, _ = np.linalg.svd(scale[:, None] * kernel * typical, full_matrices=False)
        basis = basis[:, strengths > min(WEAKEST_COMPONENT, strengths[0] / 2)][:, :MOST_COMPONENTS]
        projection = basis.T * scale
        spread = np.concatenate([projection * errors, projection @ noise], axis=1)
        # The inverse of a sampled covariance is too large by this factor.
        bias = 1.0 if data.bins is None else (data.bins - 1) / max(data.bins - len(projection) - 2, 1)
        whitening = np.linalg.solve(np.linalg.qr(spread.T).R.T, projection) / np.sqrt(bias)
        norm = 1 / (prior.weight_error * prior.weight)
        rest = scale * (values - kernel @ prior.spectrum)
        rest -= basis @ (basis.T @ rest)
        return cls(
            np.vstack([whitening @ kernel, norm * prior.mesh.widths]),
            np.append(whitening @ values, norm * prior.weight),
            np.array([rest @ rest, len(values) - len(projection)]),
        )

    def misfit(self, spectrum: RealArray) -> float:
        """The root mean square, in errors."""
        squares = np.sum((self.kernel @ spectrum - self.values) ** 2) + self.unexplained[0]
        return float(np.sqrt(squares / (len(self.values) + self.unexplained[1])))


@dataclass(frozen=True)
class Continued:
    """F(w + i0) by (sample, frequency): the estimate, and then its resamples.

    `misfit` is the root mean square distance from the data: in errors, or for Pade relative to their size.
    """

    method: Method
    mesh: RealMesh
    samples: ComplexArray
    misfit: float

    def at(self, frequencies: RealArray) -> ComplexArray:
        """The samples on another mesh. Where they come from a spectrum, they still obey Kramers and Kronig."""
        if self.method == "pade":
            return self.mesh.interpolated(self.samples.T, frequencies).T
        return hilbert_transform(self.mesh.nodes, -self.samples.imag.T / np.pi, frequencies + 1e-12j).T

    @property
    def spectrum(self) -> RealArray:
        return -self.samples[0].imag / np.pi

    @property
    def spectrum_error(self) -> RealArray:
        return spread(self.samples.imag) / np.pi


def spread(samples: Array) -> Array:
    """The root mean square distance of the resamples from the estimate; if complex, of Re and Im separately."""
    if np.iscomplexobj(samples):
        return spread(samples.real) + 1j * spread(samples.imag)
    return np.sqrt(((samples[1:] - samples[0]) ** 2).sum(axis=0) / max(len(samples) - 1, 1))
