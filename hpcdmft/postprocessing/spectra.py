"""Local spectra, bands along a path and Fermi surfaces, with their errors and warnings."""

from collections.abc import Iterator

import numpy as np

from hpcdmft.arrays import RealArray, diagonal
from hpcdmft.continuation.data import spread
from hpcdmft.greens.matsubara import fermi
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.sharp_poles import SigmaOnMesh
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.local import by_flavour
from hpcdmft.lattice.path import KPath
from hpcdmft.lattice.subspace import spectral_weights
from hpcdmft.model.zone import Zone
from hpcdmft.observables import local
from hpcdmft.observables.dressing import slope_at_zero
from hpcdmft.observables.momentum import AtPoints
from hpcdmft.post_result import Dispersion, FermiSurface, ImpuritySpectra, Spectra
from hpcdmft.postprocessing.dressed_lattice import DressedLattice
from hpcdmft.postprocessing.real_sigma import matsubara_misfit

MAP_FREQUENCIES = 400
CUT_DIVISIONS = 100
LOST_WEIGHT = 0.02


def spectra_of(dressed: DressedLattice) -> Spectra:
    """Compute all that the [spectra] table asks for."""
    model, given, whole = dressed.model, dressed.given, _frequencies(dressed)
    mesh = whole if given.window is None else RealMesh(np.linspace(given.window[0], given.window[1], given.points))
    w, eta, pairs = mesh.nodes, dressed.broadening, list(zip(dressed.lattices, dressed.dressings, strict=False))
    shares = np.array([dressing.count for dressing in dressed.dressings]) / model.sublattices

    def summed(frequencies: RealArray) -> tuple[list[local.LocalSpectra], RealArray]:
        """Return each spin's local spectra, and the total spectrum by (resample, frequency)."""
        spins = [local.LocalSpectra.of(*pair, frequencies, eta) for pair in pairs]
        changes = [
            own.total + local.total_changes(*pair, frequencies, eta) for own, pair in zip(spins, pairs, strict=True)
        ]
        return spins, np.tensordot(shares, changes, 1)

    found, totals = summed(w)
    total = totals[0]
    lda = shares @ [local.LocalSpectra.of(lattice, dressed.undressed(d), w, eta).total for lattice, d in pairs]
    heats = shares @ [local.specific_heat(*pair, eta) for pair in pairs]
    flavours = model.flavours / model.sublattices
    gap, gap_error = local.gap(
        whole, totals if mesh is whole else summed(whole.nodes)[1], flavours, dressed.blur(whole.nodes)
    )
    by_spin, repeats = [own.correlated for own in found], dressed.dressings[0].count
    if model.is_downfolded:  # the frame's columns are then not normalised in the whole lattice
        norms = (diagonal(d.frame.projected(spectral_weights(lattice))).real for lattice, d in pairs)
        by_spin = [spectrum / norm for spectrum, norm in zip(by_spin, norms, strict=True)]
    correlated = by_flavour(np.array(by_spin * repeats))
    impurities = tuple(_impurity(dressed, number, w, correlated) for number in range(len(model.sites)))
    return Spectra(
        settings=given.model_dump(exclude_none=True),
        method=dressed.sigma.method,
        omega=w,
        total=total,
        total_error=spread(totals),
        orbitals=by_flavour(np.array([own.orbitals for own in found] * repeats)),
        lda_total=lda,
        photoemission=local.photoemission(w, total, model.beta, given.resolution),
        inverse_photoemission=local.photoemission(w, total, -model.beta, given.resolution),
        lda_photoemission=local.photoemission(w, lda, model.beta, given.resolution),
        gap=gap,
        gap_error=gap_error,
        specific_heat=float(heats[0]) * (gap == 0),
        specific_heat_error=float(spread(heats)) * (gap == 0),
        impurities=impurities,
        has_spinors=model.bands.spinors,
        correlated_orbitals=model.correlated[::2] // 2 if model.bands.spinors else model.correlated,
        warnings=(*dressed.sigma.warnings, *_warnings(dressed, mesh, total, impurities, gap)),
        path=_dispersion(dressed, mesh, total + lda) if _hoppings(dressed) else None,
        fermi_surface=_fermi_surface(dressed) if _hoppings(dressed) and given.cuts else None,
    )


def _frequencies(dressed: DressedLattice) -> RealMesh:
    """Choose frequencies that cover the whole spectrum. There are fewer if each needs a k sum over matrices."""
    model, dressing = dressed.model, dressed.dressings[0]
    core = max(model.largest_u + float(np.ptp(model.full_bands.energy_range)) / 1.5, 0.1)
    costly = dressed.lattices[0].is_costly(dressing.in_lattice(dressing.samples[0]))
    return RealMesh.graded(1 / model.beta, core / 250, core, dressed.sigma.mesh.nodes[-1], 0.5 if costly else 1.0)


def _impurity(dressed: DressedLattice, number: int, w: RealArray, correlated: RealArray) -> ImpuritySpectra:
    """Collect one site's Sigma(w) and spectrum, and its quasiparticles' mass and scattering rate."""
    model, mesh = dressed.model, dressed.sigma.mesh
    site, span = model.layout.sites[number], model.layout.spans[number]
    solution, dynamic = dressed.mean.sites[site.impurity], dressed.sigma.dynamic[site.impurity]
    wholes, components = dynamic + solution.sigma.static.value, model.layout.impurities[site.impurity].components
    samples, sigma = wholes[..., site.flavours], np.array([SigmaOnMesh(mesh, whole).at(w) for whole in wholes])
    matrices = site.matrices(
        components.matrices(np.array([sigma[0], spread(sigma) if components.is_diagonal else 0 * sigma[0]]))
    )
    sigma = sigma[..., site.flavours]
    masses = np.array([1 - slope_at_zero(mesh, sample) for sample in samples])
    rates = np.array([0 - SigmaOnMesh(mesh, sample).at(np.zeros(1))[0].imag for sample in samples])
    return ImpuritySpectra(
        sigma=sigma[0],
        sigma_error=spread(sigma),
        sigma_matrix=matrices[0],
        sigma_matrix_error=matrices[1],
        spectrum=correlated[:, span],
        quasiparticle_weight=1 / masses[0],
        quasiparticle_weight_error=spread(masses) / masses[0] ** 2,
        effective_mass=masses[0],
        effective_mass_error=spread(masses),
        scattering_rate=rates[0],
        scattering_rate_error=spread(rates),
        misfit=dressed.sigma.misfits[site.impurity],
        matsubara_misfit=matsubara_misfit(model, mesh, dynamic[0], solution),
    )


def _hoppings(dressed: DressedLattice) -> list[Hoppings]:
    """Return H(R) for each dressing, or nothing if H(k) is known only at listed points."""
    if not isinstance(zone := dressed.bands, Zone):
        return []
    sources = (zone.sources[0], zone.sources[-1])[: len(dressed.dressings)]
    return [source for source in sources if isinstance(source, Hoppings)]


def _dispersion(dressed: DressedLattice, mesh: RealMesh, spectrum: RealArray) -> Dispersion:
    """Compute A(k, w) and the quasiparticle bands along a path. `spectrum` sets the default range of w."""
    assert isinstance(dressed.bands, Zone)
    given, data, sources = dressed.given, dressed.model.input.data, _hoppings(dressed)
    if given.path is not None:
        path = KPath.through([(str(row[0]), [float(x) for x in row[1:]]) for row in given.path])
    else:
        path = (data and data.path) or KPath.suiting(sources[0].cell, dressed.bands.survey.dispersive.tolist())
    points, distances, ticks, labels = path.sampled(given.path_points, sources[0].cell)
    w = mesh.nodes
    if given.window is None:
        weight = np.cumsum(mesh.widths * spectrum)
        low, high = np.interp(np.array([0.002, 0.99]) * weight[-1], weight, w)
        w = w[(low - 0.1 * (high - low) - mesh.widths <= w) & (w <= high + 0.1 * (high - low) + mesh.widths)]
        w = w[:: 1 + len(w) // MAP_FREQUENCIES]
    broadening = np.gradient(w) if given.broadening is None else given.broadening
    spins = [AtPoints(*pair, w, broadening) for pair in zip(sources, dressed.dressings, strict=True)]
    found = np.array([spin.on_all_ranks(dressed.team, spin.quasiparticles, points) for spin in spins])
    return Dispersion(
        k=points,
        distance=distances,
        ticks=ticks,
        labels=labels,
        omega=w,
        spectral_function=np.array([spin.on_all_ranks(dressed.team, spin.spectral_function, points) for spin in spins]),
        lda_bands=np.array([s.hoppings.at(points).bands().energies - dressed.undressed(s.dressing).mu for s in spins]),
        scaled_bands=np.array([spin.scaled_bands(points) for spin in spins]),
        quasiparticle_bands=found[:, :, 0],
        quasiparticle_widths=found[:, :, 1],
    )


def _fermi_surface(dressed: DressedLattice) -> FermiSurface:
    """Compute A(k, w = 0) on plane cuts through the zone."""
    assert isinstance(dressed.bands, Zone)
    k, cuts = np.linspace(-0.5, 0.5, CUT_DIVISIONS + 1), np.array(dressed.given.cuts, dtype=float)
    points = np.stack(np.meshgrid(cuts, k, k, indexing="ij"), axis=-1)[..., [1, 2, 0]]
    broadening = dressed.given.broadening or dressed.bands.survey.slopes.max() / (2 * CUT_DIVISIONS)
    spins = [
        AtPoints(*pair, np.zeros(1), broadening) for pair in zip(_hoppings(dressed), dressed.dressings, strict=True)
    ]
    values = [spin.on_all_ranks(dressed.team, spin.spectral_function, points.reshape(-1, 3)) for spin in spins]
    return FermiSurface(k=k, cuts=cuts, spectral_function=np.reshape(values, (-1, *points.shape[:3])))


def _warnings(
    dressed: DressedLattice, mesh: RealMesh, total: RealArray, impurities: tuple[ImpuritySpectra, ...], gap: float
) -> Iterator[str]:
    model, result = dressed.model, dressed.result
    if not result.converged:
        yield "the spectra come from a loop that has not converged."
    electrons = mesh.widths @ (total * fermi(model.beta * mesh.nodes))
    if dressed.given.window is None and abs(electrons / result.electrons - 1) > LOST_WEIGHT + 2 * dressed.broadening:
        yield (
            f"the spectrum holds {electrons:.3f} electrons, and the loop {result.electrons:.3f}. If it has sharp "
            "peaks, give spectra.broadening; else use a finer k mesh, or more solver.sweeps."
        )
    for number, site in enumerate(impurities, 1):
        heavy = (site.effective_mass < 1 - 1e-6) | (site.scattering_rate > np.pi / model.beta * site.effective_mass)
        is_solved = result.impurities[number - 1].equivalent_to is None
        if gap == 0 and (heavy.any() or dressed.is_hot) and is_solved and model.needs_loop:
            yield (
                f"impurity {number}: there are no quasiparticles, or they are wider than pi T, or their band is "
                "narrower. The temperature is too high for Z, m*/m and gamma to mean much."
            )
