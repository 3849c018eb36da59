"""The singular-value method (Oudovenko 2004, eq. 44): the components that stand above the noise come from the
data, and the rest from the default spectrum. The result need not be positive."""

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import Prior, Whitened

LARGEST_NOISE = 0.1  # that a component may add to the spectrum, relative to the default


def singular_values(data: Whitened, prior: Prior, slack: float = 1.0) -> RealArray:
    """The components are orthogonal with the default as their weight, which keeps them within its range."""
    typical = np.sqrt(prior.spectrum * prior.weight / prior.mesh.widths)
    left, strengths, right = np.linalg.svd(data.kernel * typical, full_matrices=False)
    kept = strengths * LARGEST_NOISE > slack
    amounts = (data.values - data.kernel @ prior.spectrum) @ left[:, kept] / strengths[kept]
    return prior.spectrum + typical * (amounts @ right[kept])
