"""Warnings that say when the transport cannot be trusted."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.model.zone import Zone
from hpcdmft.observables.transport.grids import LEAST_SCATTERING, Damping
from hpcdmft.post_result import Transport
from hpcdmft.postprocessing.dressed_lattice import DressedLattice

LARGE_MESH_ERROR = 0.05
LARGE_SPREAD = 0.2
SMALL_THERMOPOWER = 5.0  # microvolt/K; a smaller one is compared with this
SMALL_WEIGHT = 10.0  # eV/(Ohm cm); likewise


def error_warnings(record: Transport, lda_change: RealArray) -> Iterator[str]:
    """Warn of large errors. `lda_change` is the change of Boltzmann's thermopower on the coarser k mesh."""
    for suffix, limit, text in (
        ("_mesh_error", LARGE_MESH_ERROR, "on a coarser k mesh {}. Use a finer transport.kmesh."),
        ("_error", LARGE_SPREAD, "among the continuations {}. Less noisy data would help."),
    ):
        large, change = [], getattr(record, "conductivity" + suffix)
        if _is_large(change, record.conductivity, limit):
            large.append(f"the conductivity changes by {change.max() / np.abs(record.conductivity).max():.0%}")
        changes = {"the": (getattr(record, "thermopower" + suffix), record.thermopower)}
        changes |= {"Boltzmann's": (lda_change, record.boltzmann_thermopower)} if suffix == "_mesh_error" else {}
        for whose, (change, value) in changes.items():
            if _is_large(change, value, limit, SMALL_THERMOPOWER):
                large.append(f"{whose} thermopower changes by {np.abs(change).max():.2g} microvolt/K")
        if large:
            yield text.format(", and ".join(large))


def gap_warnings(dressed: DressedLattice, record: Transport, gap: float) -> Iterator[str]:
    """Warn that an insulator's DC values rest on the tails of its spectrum."""
    tails = record.conductivity - record.small_scattering_conductivity
    if gap > 0 and (dressed.model.plan.scatters or _is_large(tails, record.conductivity, LARGE_MESH_ERROR)):
        yield (
            f"there is a gap of {gap * dressed.model.beta:.0f} k T. The DC values rest on the faint tails of the "
            "spectrum in it, which the least scattering or noise changes. Take the conductivity as small, and the "
            "thermopower as unknown."
        )


def optics_warnings(dressed: DressedLattice, record: Transport, gap: float) -> Iterator[str]:
    """Warn if the optical conductivity misses its DC limit or its sum rule."""
    if (optics := record.optics) is None:
        return
    miss = optics.conductivity[0] - record.conductivity.diagonal()
    if gap == 0 and _is_large(miss, record.conductivity, LARGE_MESH_ERROR):
        yield (
            f"the optical conductivity, from a plain sum with {optics.broadening:.2g} eV more scattering, misses "
            "the DC value. Do not use its lowest frequencies."
        )
    miss = optics.weight - optics.sum_rule
    if dressed.lattices[0].is_orthonormal and _is_large(miss, optics.sum_rule, LARGE_MESH_ERROR, SMALL_WEIGHT):
        yield (
            f"the optical weight misses its sum rule by {np.abs(miss).max():.3g} eV/(Ohm cm), of "
            f"{optics.sum_rule.max():.3g}, so its peaks are not resolved. Use more transport.scattering, or a finer "
            "transport.kmesh."
        )


def scattering_warnings(
    dressed: DressedLattice, dampings: Sequence[Damping], energies: RealArray | None, gap: float
) -> Iterator[str]:
    """Warn of a scattering rate that is uncertain or too small, and of orbitals without centres.

    `energies` are those of a plain k sum, and None with tetrahedra.
    """
    model, zone = dressed.model, dressed.bands
    if dressed.is_hot and model.plan.samples:
        yield (
            "at this temperature Monte Carlo data hardly fix Sigma near mu, and the errors can be several times too "
            "small. Compare with a solver on the real axis."
        )
    near = np.linspace(-3, 3, 25) / model.beta
    rates = [
        own.scattering + np.sort(-own.dressing.principal.at(near).imag)[:, -len(model.correlated) :] for own in dampings
    ]
    if gap == 0 and np.min(rates) < LEAST_SCATTERING:
        yield (
            f"near mu the scattering rate falls below {LEAST_SCATTERING:g} eV, and was held there. In a metal that "
            "sets the conductivity: give transport.scattering."
        )
    elif dampings[0].scattering + dampings[0].carrier_rate < LEAST_SCATTERING:
        yield (
            "a band at mu is uncorrelated, and nothing scatters it. The conductivity is infinite, and the values here "
            "mean nothing: give transport.scattering."
        )
    if energies is not None:
        narrowest = min(own.peak_widths(energies, near_mu=True).min() for own in dampings)
        if narrowest < energies[1] - energies[0]:
            yield "the peaks are too sharp for a plain sum. Use tetrahedra."
    several_atoms = len(model.sites) > 1 or len(model.correlated) < zone.orbitals
    source = zone.sources[0] if isinstance(zone, Zone) else None
    if several_atoms and isinstance(source, Hoppings) and source.centres is None:
        yield (
            "the orbitals have no centres, so all count as lying at the cell's origin. With several atoms that is "
            "wrong: give lattice.centres, or Wannier90's _centres.xyz, written without translate_home_cell."
        )


def _is_large(change: RealArray, value: RealArray, limit: float, least: float = 0.0) -> bool:
    return bool(np.abs(change).max() > limit * max(np.abs(value).max(), least))
