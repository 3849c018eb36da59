"""Density-density interactions, H = (1/2) sum_fg U_fg n_f n_g, and what follows from <n n>."""

from functools import cache

import numpy as np

from hpcdmft.arrays import IntArray, RealArray, diagonal


@cache
def occupation_numbers(flavours: int) -> IntArray:
    """By (state, flavour). Bit f of a state's number is the occupation of flavour f."""
    return np.arange(2**flavours)[:, None] >> np.arange(flavours) & 1


def mean_interaction(interaction: RealArray) -> float:
    """The mean over pairs of flavours."""
    flavours = len(interaction)
    return float(interaction.sum() / (flavours * (flavours - 1)))


def hartree_energy(interaction: RealArray, nn: RealArray) -> RealArray:
    """Sigma at infinite frequency: the mean of X_f = sum_g U_fg n_g."""
    return diagonal(nn) @ interaction


def hartree_variance(interaction: RealArray, nn: RealArray) -> RealArray:
    """The coefficient of 1/z in Sigma: the variance of X_f (Oudovenko 2004, eq. D8, corrected)."""
    return diagonal(interaction @ nn @ interaction) - hartree_energy(interaction, nn) ** 2


def double_occupancy(nn: RealArray) -> RealArray:
    """<n_up n_down> of each orbital."""
    return diagonal(nn[..., 0::2, 1::2])


def local_moment(nn: RealArray) -> RealArray:
    """sqrt(<(N_up - N_down)^2>), in Bohr magnetons."""
    spin = 1 - 2 * (np.arange(nn.shape[-1]) % 2)
    return np.sqrt(np.maximum(spin @ nn @ spin, 0.0))  # an empty shell rounds to either side of zero


def magnetisation(nn: RealArray) -> RealArray:
    """<N_up - N_down>, in Bohr magnetons."""
    return diagonal(nn)[..., ::2].sum(axis=-1) - diagonal(nn)[..., 1::2].sum(axis=-1)


def orbital_polarisation(filling: RealArray) -> RealArray:
    """Return the fullest orbital's lead over the mean of the others, as a share of all electrons.

    `filling` is by (sample, orbital). The first sample decides which orbital is the fullest.
    """
    fullest, total = filling[:, filling[0].argmax()], filling.sum(axis=1)
    return (fullest - (total - fullest) / (filling.shape[1] - 1)) / np.maximum(total, 1e-12)
