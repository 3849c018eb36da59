"""The layout of the input, the result and the iterations in our files, name by name.

These names are released. If an attribute of a class is renamed, its dataset keeps the old name through
`attributes`. A new attribute is stored only once it is listed here, and described in `quantities`.
"""

from hpcdmft.formats.data import DosTable, FileShell, LatticeData
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.path import KPath
from hpcdmft.lattice.samples import KPoints, Samples
from hpcdmft.post_result import Dispersion, FermiSurface, ImpuritySpectra, Optics, Spectra, Transport
from hpcdmft.result import Downfolded, ImpurityIteration, ImpurityResult, Iteration, Result, Timings
from hpcdmft.storage import quantities
from hpcdmft.storage.tree import Schema

# /hamiltonian and /hamiltonian_down each hold one of these three.
HOPPINGS = Schema(Hoppings, quantities.INPUT, "translations matrices cell centres overlaps")
K_POINTS = Schema(
    KPoints,
    quantities.INPUT,
    "divisions symmetries time_reversed cell",
    groups={"samples": Schema(Samples, quantities.INPUT, "hamiltonians overlaps projectors band_counts weights")},
)
DOS_TABLE = Schema(DosTable, quantities.INPUT, "table")

# /hamiltonian also holds what else the lattice's files said.
LATTICE_DATA = Schema(
    LatticeData,
    quantities.INPUT,
    "electrons data_files notes doubts spinors spinor_rows paired_bands axes",
    groups={"path": Schema(KPath, quantities.INPUT, "segments names")},
    numbered={"shell": Schema(FileShell, quantities.INPUT, "orbitals rotation harmonics l")},
    attributes={"shell": "shells", "doubts": "warnings"},
)

# /result/spectra
IMPURITY_SPECTRA = Schema(
    ImpuritySpectra,
    quantities.SPECTRA,
    """sigma sigma_error sigma_matrix sigma_matrix_error spectrum misfit matsubara_misfit
    quasiparticle_weight quasiparticle_weight_error effective_mass effective_mass_error
    scattering_rate scattering_rate_error""",
)
DISPERSION = Schema(
    Dispersion,
    quantities.SPECTRA,
    """k distance ticks labels omega spectral_function
    lda_bands scaled_bands quasiparticle_bands quasiparticle_widths""",
)
SPECTRA = Schema(
    Spectra,
    quantities.SPECTRA,
    """settings method warnings omega total total_error orbitals lda_total
    photoemission inverse_photoemission lda_photoemission
    gap gap_error specific_heat specific_heat_error has_spinors correlated_orbitals""",
    groups={"path": DISPERSION, "fermi_surface": Schema(FermiSurface, quantities.SPECTRA, "k cuts spectral_function")},
    numbered={"impurity": IMPURITY_SPECTRA},
    attributes={"impurity": "impurities"},
)

# /result/transport
OPTICS = Schema(Optics, quantities.TRANSPORT, "omega conductivity weight sum_rule plasma_frequency broadening")
TRANSPORT = Schema(
    Transport,
    quantities.TRANSPORT,
    """settings method warnings omega transport_function
    conductivity conductivity_error conductivity_mesh_error
    resistivity resistivity_error resistivity_mesh_error
    thermopower thermopower_error thermopower_mesh_error
    thermal_conductivity thermal_conductivity_error thermal_conductivity_mesh_error
    lorenz_number lorenz_number_error lorenz_number_mesh_error
    power_factor power_factor_error power_factor_mesh_error
    small_scattering_conductivity small_scattering_thermopower boltzmann_conductivity boltzmann_thermopower""",
    groups={"optics": OPTICS},
)

# /result
IMPURITY = Schema(
    ImpurityResult,
    quantities.RESULT,
    """orbitals basis orbital_weights equivalent_to site_mismatch off_diagonal_weight
    interaction dropped_interaction double_counting double_counting_error
    sigma_iw sigma_iw_error sigma_moments sigma_moments_error upfolded_sigma_iw upfolded_sigma_iw_error
    g_iw g_iw_error tau g_tau g_tau_error
    sigma_moments_matrix sigma_moments_matrix_error double_counting_matrix double_counting_matrix_error
    density_matrix density_matrix_error
    spin_moment spin_moment_error orbital_moment orbital_moment_error orbital_moment_known
    sigma_w g_w noncausal_sigma
    nn nn_error electrons electrons_error double_occupancy double_occupancy_error
    quasiparticle_weight quasiparticle_weight_error effective_mass effective_mass_error
    local_moment local_moment_error magnetisation magnetisation_error
    orbital_polarisation orbital_polarisation_error
    state_probabilities state_probabilities_error expansion_order expansion_order_error
    spin_correlation spin_correlation_error spin_susceptibility spin_susceptibility_error""",
)
DOWNFOLDING = Schema(
    Downfolded, quantities.RESULT, "energy frozen_electrons bands full_bands upfolded_mu level_shift level_shift_error"
)
TIMINGS = Schema(Timings, quantities.RESULT, "solver lattice communication files serial")
RESULT = Schema(
    Result,
    quantities.RESULT,
    """settings warnings converged averaged_iterations beta matsubara omega
    mu mu_error mu_in_gap electrons electrons_error slowest_mode slowest_mode_error
    kinetic_energy kinetic_energy_error interaction_energy interaction_energy_error
    total_energy total_energy_error""",
    groups={"timings": TIMINGS, "downfolding": DOWNFOLDING, "spectra": SPECTRA, "transport": TRANSPORT},
    numbered={"impurity": IMPURITY},
    attributes={"impurity": "impurities"},
)

# /iterations/1, /iterations/2, ...
IMPURITY_ITERATION = Schema(
    ImpurityIteration,
    quantities.ITERATION,
    """sigma_iw sigma_iw_error g_iw g_iw_error g_tau g_tau_error nn nn_error lattice_occupations
    sigma_iw_matrix g_iw_matrix g_tau_matrix
    sweeps sign acceptance autocorrelation_time rounding_drift""",
)
ITERATION = Schema(
    Iteration,
    quantities.ITERATION,
    """number mu stationary probe pending ranks seconds order_parameter order_parameter_error
    sigma_change sigma_change_error mu_change mu_change_error occupation_mismatch occupation_mismatch_error""",
    numbered={"impurity": IMPURITY_ITERATION},
    attributes={"impurity": "impurities"},
)
