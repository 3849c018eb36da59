"""A result's key numbers, as names and texts."""

import math
from collections.abc import Iterator

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.result import ImpurityResult, Result
from hpcdmft.units import BOLTZMANN

Row = tuple[str, str]


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to match; a value without noise stands alone."""
    if not math.isfinite(value + error):
        return str(value)
    error = error if error >= 5e-7 else 0.0
    decimals = 6 if error < 1e-5 else max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z.{decimals}f} +- {error:.{decimals}f}" if error else f"{value:z.4f}"


def _distinct(values: RealArray, errors: RealArray) -> str:
    """One for all if they agree, else all of them."""
    texts = list(map(with_error, np.ravel(values), np.ravel(errors)))
    if len(set(texts)) == 1 or np.allclose(values, np.ravel(values)[0], 1e-3, 1e-9):
        return texts[0]
    return ", ".join(texts[::2] if len(texts) % 2 == 0 and texts[::2] == texts[1::2] else texts)


def loop_rows(result: Result) -> Iterator[Row]:
    yield "solver", result.settings["solver"]["name"]
    yield "temperature (K)", f"{1 / (BOLTZMANN * result.beta):.0f}"
    yield "mu (eV)", with_error(result.mu, result.mu_error) + ", in a gap" * result.mu_in_gap
    yield "electrons", with_error(result.electrons, result.electrons_error)
    yield from energy_rows(result)
    yield from slowest_mode_rows(result)
    for suffix, index in _solved_sites(result):
        site = result.impurities[index]
        if site.spin_susceptibility is not None:
            yield (
                f"spin susceptibility{suffix} (muB^2/eV)",
                with_error(site.spin_susceptibility, site.spin_susceptibility_error or 0),
            )
        yield f"occupation of a flavour{suffix}", _distinct(site.nn.diagonal(), site.nn_error.diagonal())
        mass = "meaningless in a gap" if result.mu_in_gap else _distinct(site.effective_mass, site.effective_mass_error)
        yield f"m*/m from Sigma(i w_0){suffix}", mass
        yield f"double occupancy{suffix}", _distinct(site.double_occupancy, site.double_occupancy_error)
        yield f"local moment{suffix} (Bohr magnetons)", with_error(site.local_moment, site.local_moment_error)
        if abs(site.magnetisation) > 1e-9:
            yield f"magnetisation{suffix} (Bohr magnetons)", with_error(site.magnetisation, site.magnetisation_error)
        yield from ((f"{name}{suffix} (Bohr magnetons)", text) for name, text in moment_rows(site))


def moment_rows(site: ImpurityResult) -> Iterator[Row]:
    """Yield the vectors of the spin and orbital moments, where they say more than the magnetisation."""
    if site.spin_moment is None or site.orbital_moment is None:
        return
    if max(np.abs(site.spin_moment[:2]).max(), np.abs(site.orbital_moment).max()) > 1e-6:
        for name in ("spin_moment", "orbital_moment")[: 1 + site.orbital_moment_known]:
            parts = map(with_error, getattr(site, name), getattr(site, f"{name}_error"))
            yield name.replace("_", " "), f"({', '.join(parts)})"


def energy_rows(result: Result) -> Iterator[Row]:
    for part in ("kinetic", "interaction"):
        if (value := getattr(result, f"{part}_energy")) is not None:
            yield f"{part} energy (eV)", with_error(value, getattr(result, f"{part}_energy_error"))


def slowest_mode_rows(result: Result) -> Iterator[Row]:
    """A problem without a loop has no modes to show."""
    if result.slowest_mode is not None and result.slowest_mode_error:
        yield "slowest mode", with_error(result.slowest_mode, max(result.slowest_mode_error, 1e-4))


def spectra_rows(result: Result) -> Iterator[Row]:
    if (spectra := result.spectra) is None:
        return
    if spectra.gap:
        yield "gap (eV)", with_error(spectra.gap, spectra.gap_error)
    else:
        yield "gamma (mJ/(mol K^2))", with_error(spectra.specific_heat, spectra.specific_heat_error)
    for suffix, index in _solved_sites(result):
        site = spectra.impurities[index]
        if not spectra.gap:
            yield f"Z{suffix}", _distinct(site.quasiparticle_weight, site.quasiparticle_weight_error)
            yield f"m*/m{suffix}", _distinct(site.effective_mass, site.effective_mass_error)
            yield f"-Im Sigma(0){suffix} (eV)", _distinct(site.scattering_rate, site.scattering_rate_error)
        if site.misfit:
            yield f"misfit of the continuation{suffix}", f"{site.misfit:.2g}"


def transport_rows(result: Result) -> Iterator[Row]:
    """The errors join those of the continuation and of the mesh."""
    if (transport := result.transport) is None:
        return
    for name, label, scale in (
        ("resistivity", "resistivity (microohm cm)", 1.0),
        ("thermopower", "thermopower (microvolt/K)", 1.0),
        ("thermal_conductivity", "thermal conductivity (W/(m K))", 1.0),
        ("lorenz_number", "Lorenz number (1e-8 W Ohm/K^2)", 1e8),
    ):
        parts = (
            scale * np.atleast_2d(getattr(transport, name + end)).diagonal() for end in ("", "_error", "_mesh_error")
        )
        values, errors, mesh_errors = parts
        yield label, _distinct(values, np.hypot(errors, mesh_errors))
    yield "Boltzmann thermopower (microvolt/K)", _distinct(transport.boltzmann_thermopower.diagonal(), np.zeros(3))
    if transport.optics is not None:
        yield "plasma frequency (eV)", _distinct(transport.optics.plasma_frequency, np.zeros(3))


def _solved_sites(result: Result) -> list[tuple[str, int]]:
    solved = [index for index, site in enumerate(result.impurities) if site.equivalent_to is None]
    return [(f", impurity {index + 1}" * (len(solved) > 1), index) for index in solved]
