"""Density-density interactions, H = (1/2) sum_fg U_fg n_f n_g, and what follows from <n n>."""

import numpy as np

from hpcdmft.arrays import RealArray, diagonal


def kanamori(orbitals: int, u: float, j: float, u_prime: float | None = None) -> RealArray:
    """U within an orbital; between two, U' for opposite and U' - J for equal spins. U' defaults to U - 2J."""
    u_prime = u - 2 * j if u_prime is None else u_prime
    orbital, spin = np.divmod(np.arange(2 * orbitals), 2)
    same_spin = spin[:, None] == spin
    return np.where(orbital[:, None] == orbital, u * ~same_spin, u_prime - j * same_spin)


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
