"""A history's weight and measurements, straight from their definitions."""

import numpy as np


def occupations(times, states, flavours, at):
    return states[np.searchsorted(times, at, "right") - 1][..., None] >> np.arange(flavours) & 1


def green_sums(action, times, states, flavour, steps):
    """By (node, G or Sigma G), as one measurement adds them."""
    numbers = occupations(times, states, action.flavours, times)
    changes = np.diff(numbers[:, flavour])
    creators, annihilators = times[1:][changes > 0], times[1:][changes < 0]
    lags = creators[:, None] - annihilators
    table = action.hybridisations[flavour]
    inverse = np.linalg.inv(
        np.sign(lags) * np.interp(lags % action.beta, np.linspace(0, action.beta, len(table)), table)
    )
    first, second = (
        occupations(times, states, action.flavours, t) @ action.interaction[flavour] for t in (annihilators, creators)
    )
    hats = np.maximum(1 - np.abs(np.arange(steps + 1)[:, None, None] - -lags.T % action.beta * steps / action.beta), 0)
    values = inverse * np.sign(-lags.T)
    return np.stack([np.tensordot(hats, values * factor, 2) for factor in (1, (first[:, None] + second) / 2)], axis=1)


def spin_correlation(times, states, flavours, beta, lags):
    fine = (np.arange(100_000) + 0.5) * beta / 100_000
    spin = np.resize([1, -1], flavours)
    here = occupations(times, states, flavours, fine) @ spin
    return np.array(
        [np.mean(here * (occupations(times, states, flavours, (fine + lag) % beta) @ spin)) for lag in lags]
    )
