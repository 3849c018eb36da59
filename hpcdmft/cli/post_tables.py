"""Spectra and transport as plain columns."""

from collections.abc import Iterator

import numpy as np

from hpcdmft.cli.tables import Columns, Table, beside_error
from hpcdmft.post_result import Dispersion, FermiSurface, Spectra, Transport
from hpcdmft.result import Result, orbital_numbers
from hpcdmft.storage.quantities import SPECTRA, TRANSPORT

SPINS = ("up", "down")
TENSORS = ("conductivity", "resistivity", "thermopower", "thermal_conductivity", "power_factor")
COMPARISONS = tuple(
    f"{model}_{name}" for model in ("small_scattering", "boltzmann") for name in ("conductivity", "thermopower")
)


def post_tables(result: Result) -> Iterator[Table]:
    if (spectra := result.spectra) is not None:
        spins = ("up and down",) if spectra.has_spinors else SPINS
        yield from _local_tables(result, spectra)
        if spectra.path is not None:
            yield from _path_tables(spectra.path, spins)
        if spectra.fermi_surface is not None:
            yield _fermi_surface_table(spectra.fermi_surface, spins)
    if result.transport is not None:
        yield from _transport_tables(result.transport)


def _local_tables(result: Result, spectra: Spectra) -> Iterator[Table]:
    energy: Columns = {"frequency from mu (eV)": spectra.omega}
    columns = energy | beside_error("total (1/eV)", spectra.total, spectra.total_error)
    for name in ("lda_total", "photoemission", "inverse_photoemission", "lda_photoemission"):
        columns[f"{name} (1/eV)"] = getattr(spectra, name)
    for flavour, values in enumerate(spectra.orbitals.T):
        columns[f"orbital {flavour // 2 + 1} {SPINS[flavour % 2]} (1/eV)"] = values
    yield Table("spectra.dat", "Spectra of the cell", columns)
    totals = beside_error("gap (eV)", [spectra.gap], [spectra.gap_error])
    totals |= beside_error("gamma (mJ/(mol K^2))", [spectra.specific_heat], [spectra.specific_heat_error])
    yield Table("spectra_totals.dat", "Gap and specific heat", totals)
    for number, (impurity, site) in enumerate(zip(result.impurities, spectra.impurities, strict=True), 1):
        columns = dict(energy)
        for flavour, (sigma, error, spectrum) in enumerate(
            zip(site.sigma.T, site.sigma_error.T, site.spectrum.T, strict=True)
        ):
            name = f"orbital {orbital_numbers(impurity)[flavour // 2]} {SPINS[flavour % 2]}"
            columns |= beside_error(f"Re Sigma, {name} (eV)", sigma.real, error.real)
            columns |= beside_error(f"Im Sigma, {name} (eV)", sigma.imag, error.imag) | {f"A, {name} (1/eV)": spectrum}
        yield Table(f"impurity_{number}_sigma_w.dat", f"Self-energy and spectrum of impurity {number}", columns)
        columns = {"flavour (2 * orbital + spin, from 0)": np.arange(site.sigma.shape[1])}
        for key in ("quasiparticle_weight", "effective_mass", "scattering_rate"):
            columns |= beside_error(f"{key} ({SPECTRA[key].units})", getattr(site, key), getattr(site, f"{key}_error"))
        yield Table(f"impurity_{number}_quasiparticles.dat", f"Quasiparticles of impurity {number}", columns)


def _path_tables(path: Dispersion, spins: tuple[str, ...]) -> Iterator[Table]:
    corners = ", ".join(f"{label} at {tick:.5f}" for label, tick in zip(path.labels, path.ticks, strict=True))
    distance, omega = np.meshgrid(path.distance, path.omega, indexing="ij")
    columns: Columns = {"distance (1/angstrom)": distance.ravel(), "frequency from mu (eV)": omega.ravel()}
    columns |= {f"A, spin {s} (1/eV)": a.ravel() for s, a in zip(spins, path.spectral_function, strict=False)}
    yield Table("spectral_function.dat", f"A(k, w) along {corners}", columns, len(path.omega))
    columns = {"distance (1/angstrom)": path.distance} | {f"k{axis}": k for axis, k in enumerate(path.k.T, 1)}
    for key in ("lda_bands", "scaled_bands", "quasiparticle_bands", "quasiparticle_widths"):
        for spin, bands in zip(spins, getattr(path, key), strict=False):
            columns |= {f"{key} {number}, spin {spin} (eV)": band for number, band in enumerate(bands.T, 1)}
    yield Table("bands.dat", f"Bands along {corners}", columns)


def _fermi_surface_table(surface: FermiSurface, spins: tuple[str, ...]) -> Table:
    k1, k2 = np.meshgrid(surface.k, surface.k, indexing="ij")
    columns: Columns = {"k1": k1.ravel(), "k2": k2.ravel()}
    for spin, planes in zip(spins, surface.spectral_function, strict=False):
        columns |= {
            f"A at k3 = {k3:g}, spin {spin} (1/eV)": a.ravel() for k3, a in zip(surface.cuts, planes, strict=True)
        }
    return Table("fermi_surface.dat", "A(k, w) at mu", columns, len(surface.k))


def _transport_tables(transport: Transport) -> Iterator[Table]:
    first, second = np.indices((3, 3)).reshape(2, -1) + 1
    columns: Columns = {"axis a": first, "axis b": second}
    for name in (*TENSORS, "lorenz_number", *COMPARISONS):
        for end in ("",) if name in COMPARISONS else ("", "_error", "_mesh_error"):
            columns[f"{name}{end} ({TRANSPORT[name].units})"] = np.resize(getattr(transport, name + end), 9)
    yield Table("transport.dat", f"Transport: {transport.method}", columns)
    columns = {"energy from mu (eV)": transport.omega}
    columns |= {f"phi {a}{a} (1/angstrom)": transport.transport_function[:, i, i] for i, a in enumerate("xyz")}
    yield Table("transport_function.dat", "Transport function", columns)
    if (optics := transport.optics) is not None:
        columns = {"photon energy (eV)": optics.omega}
        columns |= {f"sigma {a}{a} (1/(Ohm cm))": optics.conductivity[:, i] for i, a in enumerate("xyz")}
        plasma = ", ".join(f"{value:.4f}" for value in optics.plasma_frequency)
        yield Table("optics.dat", f"Optical conductivity; the plasma frequencies are {plasma} eV", columns)
