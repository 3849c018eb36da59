"""The textbook Hirsch-Fye sweep: two rank-one updates for every accepted flip."""

import numpy as np


def sweep(green, fields, pairs, flip_factors, random):
    """Changes `green` and `fields` in place; returns the product of the signs of the accepted ratios."""
    sign, identity = 1.0, np.eye(len(fields))
    for time, pair in np.ndindex(fields.shape):
        *changes, ratio = flip_factors[pair, fields[time, pair]]
        ratios = [1 + (1 - green[f, time, time]) * (x - 1) for f, x in zip(pairs[pair], changes, strict=True)]
        ratio *= np.prod(ratios)
        if random.random() < min(abs(ratio), 0.4 * (1 + abs(ratio))):
            fields[time, pair] ^= 1
            sign *= np.sign(ratio)
            for f, x, r in zip(pairs[pair], changes, ratios, strict=True):
                green[f] += np.outer(green[f, :, time] - identity[time], green[f, time]) * (x - 1) / r
    return sign


def measure(green):
    """g(tau) averaged over origins, and <n n>. Leading axes run over configurations."""
    slices = green.shape[-1]
    origins = np.arange(slices)
    later = origins[:, None] + origins
    g_tau = (green[..., later % slices, origins] * np.where(later < slices, 1, -1)).mean(axis=-1)
    n = 1 - green[..., origins, origins]
    identity = np.eye(n.shape[-2])
    return g_tau, n @ n.swapaxes(-1, -2) / slices * (1 - identity) + n.mean(axis=-1)[..., None] * identity
