"""The chemical potential that gives a number of electrons, for a fixed self-energy."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcdmft.errors import RunError
from hpcdmft.lattice.local import MU_STEP, DressedLattice

# In a gap the electron count is flat to within its accuracy, about 1e-5. With fewer thermal carriers than
# GAP_ELECTRONS, mu is put midway between the places where the count is off by twice that. For dilute
# carriers that is exact.
GAP_ELECTRONS = 1e-4
PLATEAU_SLOPE = 0.5  # in the middle, at most this fraction of the mean slope between those places


def find_mu(dressed: DressedLattice, electrons: float, guess: float | None = None) -> tuple[float, bool]:
    """Mu, and whether it is the middle of a gap."""

    def mu_for(count: float, start: float) -> float:
        return rising_root(lambda mu: dressed.at(mu).electrons - count, start, "chemical potential")

    def compressibility(mu: float) -> float:
        return (dressed.nearby(mu).electrons - dressed.at(mu).electrons) / MU_STEP

    mu = mu_for(electrons, dressed.centre if guess is None else guess)
    if is_whole(electrons) and compressibility(mu) < dressed.mesh.beta * GAP_ELECTRONS:
        lower, upper = (mu_for(electrons + sign * 2 * GAP_ELECTRONS, mu) for sign in (-1, 1))
        if compressibility((lower + upper) / 2) < PLATEAU_SLOPE * 4 * GAP_ELECTRONS / (upper - lower):
            return (lower + upper) / 2, True
    return mu, False


def most_carriers_in_gap(beta: float, width: float) -> float:
    """For the minimum of a site's -Tr G(tau), which bounds the thermal carriers. In a metal it is about T / width."""
    return min(0.01, 0.1 / (beta * max(width, 1e-3)))


def is_whole(electrons: float) -> bool:
    """Only then can there be a gap. Counts that come from a DFT code are not exact."""
    return abs(electrons - round(electrons)) < GAP_ELECTRONS


def rising_root(excess: Callable[[float], float], start: float, what: str, accuracy: float = 1e-13) -> float:
    """The zero of an excess of electrons that rises with an energy. The search ends within 3000 eV."""
    from scipy.optimize import brentq  # slow to import, and only rank 0 comes here

    @cache
    def settled(energy: float) -> float:
        """Zero within the rounding of the sums, which ends the search."""
        return 0.0 if abs(value := excess(energy)) < accuracy else value

    if settled(start) == 0:
        return start
    direction, near = -np.sign(settled(start)), start
    for step in 0.05 * 4.0 ** np.arange(9):
        far = start + direction * step
        if direction * settled(far) >= 0:
            return brentq(settled, min(near, far), max(near, far), xtol=accuracy)
        near = far
    raise RunError(f"no {what} within 3000 eV gives the requested number of electrons")
