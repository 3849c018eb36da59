"""The first self-energy: a constant that gives the impurity about the right filling."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import comb, softmax

from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.interaction import mean_interaction
from hpcdmft.lattice.local import LocalGreen
from hpcdmft.loop.embedding import Embedding, Site


def starting_point(
    embedding: Embedding, electrons: float | None, mu: float | None
) -> tuple[tuple[SelfEnergy, ...], float]:
    """Sigma, and a guess of mu. Sigma is what U adds to the mu of an isolated atom with the LDA filling.

    The Hartree energy would do only at weak coupling: it is 3.1 eV for SrVO3, where mu rises by 1.8 eV.
    """
    mesh, sites = embedding.mesh, embedding.sites
    bare = embedding.dressed([SelfEnergy.constant(mesh, np.zeros(len(site.interaction))) for site in sites])
    if electrons is not None:
        local = bare.holding(electrons)[0]
    else:
        assert mu is not None
        # All sites are of one kind, so their shifts act nearly as a change of mu.
        reach = np.abs(sites[0].interaction).sum(axis=1).max() + 1
        local = bare.at(mu - brentq(lambda s: _atomic_shift(sites[0], bare.at(mu - s)) - s, -reach, reach))
    shifts = [_atomic_shift(site, local) for site in sites]
    sigmas = (
        SelfEnergy.constant(mesh, np.full(len(site.interaction), s)) for site, s in zip(sites, shifts, strict=True)
    )
    return tuple(sigmas), local.mu + float(np.mean(shifts))


def _atomic_shift(site: Site, local: LocalGreen) -> float:
    flavours = len(site.interaction)
    filling = float(np.clip(site.flavours_of(local.occupations).sum(), 1e-6, flavours - 1e-6))
    # Hopping smears the atom's steps of charge much as a temperature would.
    hopping = np.sqrt(np.abs(site.flavours_of(local.diagonal.variance)).mean())
    temperature = max(1 / local.diagonal.mesh.beta, hopping)
    charges = np.arange(flavours + 1)

    def atomic_mu(u: float) -> float:
        def excess(mu: float) -> float:
            energies = u * charges * (charges - 1) / 2 - mu * charges
            return float(softmax(np.log(comb(flavours, charges)) - energies / temperature) @ charges) - filling

        reach = abs(u) * flavours + 40 * temperature
        return brentq(excess, -reach, reach, xtol=1e-13)

    return atomic_mu(mean_interaction(site.interaction)) - atomic_mu(0.0)
