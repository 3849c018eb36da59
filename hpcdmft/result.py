"""What `hpcdmft.run` and `hpcdmft.load` return. The names are those of the datasets in the result file.

`NAME_error` is one standard error; for complex data, of the real and imaginary parts separately.
The units and the meaning of each are in docs/output.md, and on the datasets themselves.
"""

from dataclasses import dataclass
from typing import Any

from hpcdmft.arrays import Array, ComplexArray, IntArray, RealArray, diagonal_matrices
from hpcdmft.post_result import Spectra, Transport


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpurityResult:
    """One correlated site. Flavour = 2 * orbital + spin, up first, for the orbitals of its `basis`.

    With spin-orbit coupling an orbital of the basis is a pair of spinors, and the first of them counts as up.
    """

    orbitals: IntArray
    interaction: RealArray
    sigma_iw: ComplexArray
    sigma_iw_error: ComplexArray
    sigma_moments: RealArray
    sigma_moments_error: RealArray
    g_iw: ComplexArray
    g_iw_error: ComplexArray
    tau: RealArray
    g_tau: Array
    g_tau_error: Array
    nn: RealArray
    nn_error: RealArray
    electrons: float
    electrons_error: float
    quasiparticle_weight: RealArray
    quasiparticle_weight_error: RealArray
    effective_mass: RealArray
    effective_mass_error: RealArray
    double_occupancy: RealArray
    double_occupancy_error: RealArray
    local_moment: float
    local_moment_error: float
    off_diagonal_weight: float
    basis: ComplexArray | None = None
    orbital_weights: RealArray | None = None
    equivalent_to: int | None = None
    site_mismatch: float = 0.0
    dropped_interaction: float = 0.0
    double_counting: RealArray | None = None
    double_counting_error: RealArray | None = None
    magnetisation: float = 0.0
    magnetisation_error: float = 0.0
    orbital_polarisation: float | None = None
    orbital_polarisation_error: float | None = None
    upfolded_sigma_iw: ComplexArray | None = None
    upfolded_sigma_iw_error: ComplexArray | None = None
    sigma_w: ComplexArray | None = None
    g_w: ComplexArray | None = None
    noncausal_sigma: float | None = None
    state_probabilities: RealArray | None = None
    state_probabilities_error: RealArray | None = None
    expansion_order: RealArray | None = None
    expansion_order_error: RealArray | None = None
    spin_correlation: RealArray | None = None
    spin_correlation_error: RealArray | None = None
    spin_susceptibility: float | None = None
    spin_susceptibility_error: float | None = None
    density_matrix: ComplexArray | None = None
    density_matrix_error: ComplexArray | None = None
    sigma_moments_matrix: Array | None = None
    sigma_moments_matrix_error: Array | None = None
    double_counting_matrix: Array | None = None
    double_counting_matrix_error: Array | None = None
    spin_moment: RealArray | None = None
    spin_moment_error: RealArray | None = None
    orbital_moment: RealArray | None = None
    orbital_moment_error: RealArray | None = None
    orbital_moment_known: bool = False


def orbital_numbers(site: ImpurityResult) -> IntArray:
    """Return the number that tables give each orbital: its row of H, or for spinors that of its spin up."""
    return site.orbitals[:: 2 * len(site.orbitals) // len(site.nn)]


def moment_matrices(site: ImpurityResult) -> Array:
    """Return the moments of Sigma as matrices, also for a file that holds only their diagonals."""
    return diagonal_matrices(site.sigma_moments) if site.sigma_moments_matrix is None else site.sigma_moments_matrix


@dataclass(frozen=True, kw_only=True, eq=False)
class Downfolded:
    """The bands before and after downfolding; and once the loop has ended, what upfolding found."""

    energy: float
    frozen_electrons: float
    bands: RealArray
    full_bands: RealArray
    upfolded_mu: float | None = None
    level_shift: float | None = None
    level_shift_error: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpurityIteration:
    """What the solver returned for one site in one iteration. G and Sigma are diagonals, or else in NAME_matrix."""

    sigma_iw: ComplexArray
    sigma_iw_error: ComplexArray
    g_iw: ComplexArray
    g_iw_error: ComplexArray
    g_tau: RealArray
    g_tau_error: RealArray
    nn: RealArray
    nn_error: RealArray
    lattice_occupations: RealArray
    sweeps: int
    sign: float
    acceptance: float
    autocorrelation_time: float
    rounding_drift: float
    sigma_iw_matrix: ComplexArray | None = None
    g_iw_matrix: ComplexArray | None = None
    g_tau_matrix: ComplexArray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Iteration:
    """One pass through the loop, which ran at the chemical potential `mu`."""

    number: int
    mu: float
    sigma_change: float
    sigma_change_error: float
    mu_change: float
    mu_change_error: float
    occupation_mismatch: float
    occupation_mismatch_error: float
    stationary: bool
    probe: bool
    ranks: int
    seconds: float
    impurities: tuple[ImpurityIteration, ...]
    pending: str = ""
    order_parameter: float | None = None
    order_parameter_error: float | None = None


@dataclass(frozen=True, kw_only=True)
class Timings:
    """Seconds of wall time on rank 0, summed over all the launches of a job."""

    solver: float = 0.0
    lattice: float = 0.0
    communication: float = 0.0
    files: float = 0.0
    serial: float = 0.0

    @property
    def total(self) -> float:
        return self.solver + self.lattice + self.communication + self.files + self.serial


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The mean of the stationary iterations. Unless `converged`, it is the best estimate so far."""

    converged: bool
    averaged_iterations: int
    beta: float
    mu: float
    mu_error: float
    electrons: float
    electrons_error: float
    matsubara: RealArray
    impurities: tuple[ImpurityResult, ...]
    warnings: tuple[str, ...]
    timings: Timings
    settings: dict[str, Any]
    iterations: tuple[Iteration, ...] = ()
    mu_in_gap: bool = False
    slowest_mode: float | None = None
    slowest_mode_error: float | None = None
    downfolding: Downfolded | None = None
    omega: RealArray | None = None
    kinetic_energy: float | None = None
    kinetic_energy_error: float | None = None
    interaction_energy: float | None = None
    interaction_energy_error: float | None = None
    total_energy: float | None = None
    total_energy_error: float | None = None
    spectra: Spectra | None = None
    transport: Transport | None = None

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The loop's, and those of the spectra and the transport."""
        return self.warnings + tuple(text for part in (self.spectra, self.transport) if part for text in part.warnings)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Result: {state} after {len(self.iterations)} iterations, mu = {self.mu:.4f} eV>"
