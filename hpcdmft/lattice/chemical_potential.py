"""The chemical potential that gives a number of electrons, for a fixed self-energy."""

from hpcdmft.lattice.local import MU_STEP, DressedLattice
from hpcdmft.roots import rising_root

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


def is_whole(electrons: float) -> bool:
    """Only then can there be a gap. Counts that come from a DFT code are not exact."""
    return abs(electrons - round(electrons)) < GAP_ELECTRONS
