"""A default for the spectrum of a self-energy, with a few parameters that the data set.

In a metal it has a parabolic dip at mu. From a flat default, maximum entropy would overshoot that dip and find no
scattering at all, as any smooth fit rings at a sharp feature.
"""

from dataclasses import replace

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import Prior, Whitened

UNSHAPED_SHARE = 0.01


def fitted_default(data: Whitened, prior: Prior, beta: float, random: np.random.Generator | None = None) -> Prior:
    """Three Gaussians, times (w^2 + (pi T)^2 + rest^2) / (w^2 + (pi T)^2 + dip^2).

    The parameters are drawn towards typical values, in units of the prior's width. With `random`, these are
    themselves drawn, so that the fits sample what the data leave open.
    """
    from scipy.optimize import least_squares  # slow to import, and not every rank comes here

    w, widths, plain = prior.mesh.nodes, prior.mesh.widths, prior.spectrum / prior.weight
    mean = float(widths @ (w * plain))
    scale, thermal = float(np.sqrt(widths @ ((w - mean) ** 2 * plain))), w**2 + (np.pi / beta) ** 2
    # Logarithms of the weights, centres, logarithms of the widths; then the logarithms of the dip and the rest.
    typical = np.array([-1.0, -1.0, 0.0, -0.3, 0.3, mean / scale, -1.5, -1.5, -0.3, -1.5, -4.0])
    doubts = np.array([1.5, 1.5, 1.0, 0.3, 0.3, 0.5, 1.0, 1.0, 0.5, 1.0, 1.5])
    wanted = typical if random is None else typical + doubts * random.normal(size=len(typical))

    def shape(p: RealArray) -> RealArray:
        sigmas = np.hypot(scale * np.exp(p[6:9]), 0.1 / beta)
        peaks = np.exp(p[:3] - 0.5 * ((w[:, None] - scale * p[3:6]) / sigmas) ** 2) @ (1 / sigmas)
        dip, rest = (scale * np.exp(p[9:])) ** 2
        found = (peaks + UNSHAPED_SHARE * plain * (widths @ peaks) + 1e-30) * (thermal + rest) / (thermal + dip)
        return found * prior.weight / (widths @ found)

    def residuals(p: RealArray) -> RealArray:
        return np.concatenate([data.kernel @ shape(p) - data.values, (p - wanted) / doubts])

    found = least_squares(
        residuals, typical, bounds=(typical - 8 * doubts, typical + 8 * doubts), max_nfev=60, ftol=1e-4
    )
    return replace(prior, spectrum=shape(found.x))
