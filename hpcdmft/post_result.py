"""The parts of a result that follow from Sigma(w). Here `NAME_error` is the spread over resampled continuations."""

from dataclasses import dataclass
from typing import Any

from hpcdmft.arrays import ComplexArray, IntArray, RealArray


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpuritySpectra:
    """One correlated site, by (frequency, flavour) or by flavour."""

    sigma: ComplexArray
    sigma_error: ComplexArray
    spectrum: RealArray
    quasiparticle_weight: RealArray
    quasiparticle_weight_error: RealArray
    effective_mass: RealArray
    effective_mass_error: RealArray
    scattering_rate: RealArray
    scattering_rate_error: RealArray
    misfit: float
    matsubara_misfit: float
    sigma_matrix: ComplexArray | None = None
    sigma_matrix_error: ComplexArray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Dispersion:
    """Along a path. Arrays over k points begin with the spin; a paramagnet has one, and so have spinors."""

    k: RealArray
    distance: RealArray
    ticks: RealArray
    labels: tuple[str, ...]
    omega: RealArray
    spectral_function: RealArray
    lda_bands: RealArray
    scaled_bands: RealArray
    quasiparticle_bands: RealArray
    quasiparticle_widths: RealArray


@dataclass(frozen=True, kw_only=True, eq=False)
class FermiSurface:
    k: RealArray
    cuts: RealArray
    spectral_function: RealArray


@dataclass(frozen=True, kw_only=True, eq=False)
class Spectra:
    settings: dict[str, Any]
    method: str
    omega: RealArray
    total: RealArray
    total_error: RealArray
    orbitals: RealArray
    lda_total: RealArray
    photoemission: RealArray
    inverse_photoemission: RealArray
    lda_photoemission: RealArray
    gap: float
    gap_error: float
    specific_heat: float
    specific_heat_error: float
    impurities: tuple[ImpuritySpectra, ...]
    warnings: tuple[str, ...]
    path: Dispersion | None = None
    fermi_surface: FermiSurface | None = None
    has_spinors: bool = False
    correlated_orbitals: IntArray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Optics:
    """The diagonal of the tensor is along the last axis."""

    omega: RealArray
    conductivity: RealArray
    weight: RealArray
    sum_rule: RealArray
    plasma_frequency: RealArray
    broadening: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Transport:
    """Tensors are in the Cartesian axes of the cell. `NAME_mesh_error` is the change on a coarser k mesh."""

    settings: dict[str, Any]
    method: str
    conductivity: RealArray
    conductivity_error: RealArray
    conductivity_mesh_error: RealArray
    resistivity: RealArray
    resistivity_error: RealArray
    resistivity_mesh_error: RealArray
    thermopower: RealArray
    thermopower_error: RealArray
    thermopower_mesh_error: RealArray
    thermal_conductivity: RealArray
    thermal_conductivity_error: RealArray
    thermal_conductivity_mesh_error: RealArray
    lorenz_number: float
    lorenz_number_error: float
    lorenz_number_mesh_error: float
    power_factor: RealArray
    power_factor_error: RealArray
    power_factor_mesh_error: RealArray
    omega: RealArray
    transport_function: RealArray
    small_scattering_conductivity: RealArray
    small_scattering_thermopower: RealArray
    boltzmann_conductivity: RealArray
    boltzmann_thermopower: RealArray
    warnings: tuple[str, ...]
    optics: Optics | None = None
