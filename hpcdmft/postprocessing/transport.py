"""DC and optical transport: the choice of the k mesh and the rule, and the uncertainties."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.continuation.data import spread
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.model.zone import Zone
from hpcdmft.observables.transport.coefficients import (
    Coefficients,
    boltzmann,
    optical_conductivity,
    optical_frequencies,
    plasma_frequency,
)
from hpcdmft.observables.transport.conductors import BetheConductor, Conductor, Crystal
from hpcdmft.observables.transport.grids import Damping
from hpcdmft.post_result import Optics, Transport
from hpcdmft.postprocessing.dressed_lattice import DressedLattice
from hpcdmft.postprocessing.transport_warnings import (
    error_warnings,
    gap_warnings,
    optics_warnings,
    scattering_warnings,
)
from hpcdmft.settings import post
from hpcdmft.units import CONDUCTIVITY

DEFAULT_DIVISIONS = (12, 40)
DEFAULT_WORK = 40**3 * 27  # points times orbitals cubed
WIDTH_PER_STEP = 1.3  # (pi T + a peak's width) over its step between k points, from which a plain sum is good to 1 %
MOST_PLAIN_ENERGIES = 400  # for `auto`
COSTLY_RESAMPLES = 4
PROBING_RATE = 1e-3  # eV
QUANTITIES = ("conductivity", "resistivity", "thermopower", "thermal_conductivity", "lorenz_number", "power_factor")


def transport_of(dressed: DressedLattice, given: post.Transport, gap: float) -> Transport:
    """Compute all that the [transport] table asks for. `gap` is that of the spectrum, in eV."""
    model, beta = dressed.model, dressed.model.beta
    dampings = [
        Damping(own, beta, given.scattering, dressed.bands.energy_range, other_spin=other)
        for own, other in zip(dressed.dressings, dressed.dressings[::-1], strict=True)
    ]
    if not dressed.dressings[0].reaches_every_orbital and gap == 0:
        rate = _carrier_rate(dressed, given, dampings)
        dampings = [replace(damping, carrier_rate=rate) for damping in dampings]
    smooth = dampings[0].thermal_energies(gap, resolve_peaks=False)
    fine, coarse, method = _conductors(dressed, given, dampings, gap)
    first = fine[0]
    plain = isinstance(first, Crystal) and first.integration == "sum"
    energies = max((damping.thermal_energies(gap, plain) for damping in dampings), key=len)
    samples = len(dressed.dressings[0].samples)
    if isinstance(first, Crystal) and not first.is_scalar:
        samples = min(samples, 1 + COSTLY_RESAMPLES)

    functions = _both_spins(fine, [own.transport_functions(energies, range(1))[0] for own in fine])
    resampled = _both_spins(coarse, [own.transport_functions(energies, range(samples)) for own in coarse])
    best, others = Coefficients.of(energies, functions, beta), Coefficients.of(energies, resampled, beta)
    sharp = Coefficients.of(smooth, _both_spins(fine, [own.small_scattering(smooth) for own in fine]), beta)
    lda, coarse_lda = (boltzmann(own, beta, model.filling.electrons, dressed.lda_mu) for own in (fine, coarse))
    record = Transport(
        settings=given.model_dump(exclude_none=True),
        method=method,
        **_with_uncertainties(best, others),
        omega=energies,
        transport_function=functions,
        small_scattering_conductivity=sharp.conductivity,
        small_scattering_thermopower=sharp.thermopower,
        boltzmann_conductivity=lda.conductivity,
        boltzmann_thermopower=lda.thermopower,
        warnings=(),
        optics=_optics(dressed, fine, dampings) if given.optics else None,
    )
    warnings = [
        *error_warnings(record, lda.thermopower - coarse_lda.thermopower),
        *scattering_warnings(dressed, dampings, energies if plain else None, gap),
        *gap_warnings(dressed, record, gap),
        *optics_warnings(dressed, record, gap),
    ]
    return replace(record, warnings=tuple(f"transport: {text}" for text in warnings))


def _conductors(
    dressed: DressedLattice, given: post.Transport, dampings: Sequence[Damping], gap: float
) -> tuple[list[Conductor], list[Conductor], str]:
    """Return each spin's conductor on the k mesh, the same on a coarser mesh, and a description of the method."""
    if not isinstance(zone := dressed.bands, Zone):
        spins: list[Conductor] = [BetheConductor(damping, zone.energy_range[1]) for damping in dampings]
        return spins, spins, "the Bethe lattice's transport function, for a lattice constant of 1 angstrom"
    beta, slopes = dressed.model.beta, zone.survey.slopes
    most = np.clip(2 * round((DEFAULT_WORK / zone.orbitals**3) ** (1 / 3) / 2), 4, DEFAULT_DIVISIONS[1])
    wanted = 2 * np.ceil(WIDTH_PER_STEP * slopes * beta / (2 * np.pi))
    default = np.clip(wanted, min(DEFAULT_DIVISIONS[0], most), most)
    divisions = np.array(given.kmesh or np.where(zone.survey.dispersive, default, 1), dtype=int)
    mesh, coarse = (KMesh((n[0], n[1], n[2])) for n in (divisions.tolist(), ((2 * divisions + 2) // 3).tolist()))
    rule: Integration = "sum" if given.integration == "sum" else "tetrahedron"
    if given.integration == "auto":
        width = np.pi / beta + min(damping.peak_widths(np.zeros(1), near_mu=True)[0] for damping in dampings)
        affordable = all(len(damping.thermal_energies(gap, True)) <= MOST_PLAIN_ENERGIES for damping in dampings)
        step = zone.survey.energy_step(mesh) / min(damping.least_mass for damping in dampings)
        rule = "sum" if affordable and width >= WIDTH_PER_STEP * step else rule
    sources = [source for source in (zone.sources[0], zone.sources[-1]) if isinstance(source, Hoppings)]

    def on(own: KMesh) -> list[Conductor]:
        optical = own if rule == "sum" else coarse
        return [Crystal(dressed.team, *pair, own, rule, optical) for pair in zip(sources, dampings, strict=False)]

    text = f"{' x '.join(map(str, mesh.divisions))} k points, {'plain sum' if rule == 'sum' else 'tetrahedra'}"
    return on(mesh), on(coarse), text


def _carrier_rate(dressed: DressedLattice, given: post.Transport, dampings: Sequence[Damping]) -> float:
    """Find the rate at which Sigma scatters the bands at mu, weighted by their current.

    It follows from how much a little more scattering lowers the conductivity.
    """
    currents, extra = [], given.scattering + PROBING_RATE
    for own in (dampings, [replace(damping, scattering=given.scattering + extra) for damping in dampings]):
        coarse = _conductors(dressed, given, own, 0.0)[1]
        currents.append(_both_spins(coarse, [one.small_scattering(np.zeros(1))[0] for one in coarse]).trace())
    lost = currents[0] - currents[1]
    return max(extra * currents[1] / lost - given.scattering, 0.0) if lost > 0 else np.inf


def _both_spins(conductors: Sequence[Conductor], values: Sequence[RealArray]) -> RealArray:
    return np.tensordot([own.dressing.count for own in conductors], np.array(values), 1)


def _with_uncertainties(best: Coefficients, others: Coefficients) -> dict[str, Any]:
    """Give each coefficient its two errors. `others` holds the estimate and its resamples on the coarser mesh."""
    found = {}
    for name in QUANTITIES:
        value, samples = getattr(best, name), np.nan_to_num(getattr(others, name), posinf=0.0)
        parts = value, spread(samples), np.abs(np.nan_to_num(value, posinf=0.0) - samples[0])
        for suffix, part in zip(("", "_error", "_mesh_error"), parts, strict=True):
            found[name + suffix] = float(part) if np.ndim(part) == 0 else part
    return found


def _optics(dressed: DressedLattice, conductors: Sequence[Conductor], dampings: Sequence[Damping]) -> Optics:
    model = dressed.model
    parts = [(own.dressing.count, part) for own in conductors for part in own.optical_parts()]
    width = min(damping.peak_widths(np.zeros(1), near_mu=True)[0] for damping in dampings)
    core = model.largest_u + float(np.ptp(dressed.bands.energy_range)) + 1 / model.beta
    omega = optical_frequencies(min(width, core / 10), core, parts[0][1].mesh.nodes[-1] / 2)
    values = np.maximum(np.sum([n * optical_conductivity(part, omega, model.beta) for n, part in parts], axis=0), 0.0)
    weight = np.trapezoid(values, omega, axis=0) + omega[-1] * values[-1]  # the tail falls as 1 / w^2
    return Optics(
        omega=omega,
        conductivity=values,
        weight=weight,
        sum_rule=CONDUCTIVITY / 2 * np.sum([n * part.sum_rule for n, part in parts], axis=0),
        plasma_frequency=plasma_frequency(weight),
        broadening=max(part.broadening for _, part in parts),
    )
