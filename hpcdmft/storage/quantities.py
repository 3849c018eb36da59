"""The units and the meaning of every dataset. `schema` says in which group each is stored."""

from typing import NamedTuple


class Quantity(NamedTuple):
    units: str
    description: str


Registry = dict[str, Quantity]

INPUT: Registry = {
    "settings": Quantity("JSON", "The settings as given"),
    "data_files": Quantity("text", "The names of the files that the Hamiltonian was read from"),
    "translations": Quantity("lattice vectors", "R, by (vector, axis)"),
    "matrices": Quantity("eV", "<m,0|H|n,R> with all weights applied: H(k) = sum_R exp(2 pi i k.R) H(R)"),
    "cell": Quantity("angstrom", "The lattice vectors, one in each row"),
    "centres": Quantity("angstrom", "The Wannier centres, one in each row"),
    "overlaps": Quantity("1", "O, in the shape of H; without it the orbitals are orthonormal"),
    "hamiltonians": Quantity("eV", "H by (k, state, state)"),
    "projectors": Quantity("1", "P by (k, orbital, state); without it the states are the orbitals"),
    "band_counts": Quantity("1", "The states that exist at each k; the rest only pad"),
    "weights": Quantity("1", "Of the k points, with the mean 1"),
    "divisions": Quantity("1", "Of the mesh that the k points fill, the last index running fastest"),
    "symmetries": Quantity("1", "M by (operation, orbital, orbital): the local G is the mean of M G M^+"),
    "time_reversed": Quantity("1", "Whether an operation transposes G first"),
    "table": Quantity("eV, 1/eV", "The file's table of energies and densities of states, by (row, column)"),
    "orbitals": Quantity("1", "The orbitals of a correlated shell that the file names, from 0"),
    "rotation": Quantity("1", "The file's rotation to this shell's local frame"),
    "harmonics": Quantity("1", "This shell's orbitals in complex spherical harmonics, by (m = -l..l, orbital)"),
    "l": Quantity("1", "This shell's angular momentum, as the file states it"),
    "spinors": Quantity("1", "Whether the rows of H are spinors, if the files say so outright"),
    "spinor_rows": Quantity("1", "The row of H, from 0, by (orbital, spin), if the file fixes it"),
    "paired_bands": Quantity("text", "`real` or `complex`, for such an H whose bands come in Kramers pairs"),
    "axes": Quantity("1", "The local x and z of each Wannier function's projection, by (function, 2, axis)"),
    "electrons": Quantity("1", "Electrons in the cell, as the file states them"),
    "segments": Quantity("reciprocal vectors", "The file's path through the zone, by (segment, end, axis)"),
    "names": Quantity("text", "Of the ends of its segments"),
    "notes": Quantity("text", "How the files were read"),
    "doubts": Quantity("text", "What may be wrong with the files"),
}

STATISTICS: Registry = {
    "state_probabilities": Quantity("1", "By state of the atom, whose bit f is the occupation of flavour f"),
    "expansion_order": Quantity("1", "The mean number of pairs of operators, by flavour"),
    "spin_correlation": Quantity("Bohr magneton^2", "<M(tau) M(0)> on equally spaced times from 0 to beta"),
    "spin_susceptibility": Quantity("Bohr magneton^2/eV", "Its integral less beta <M>^2, with M = N_up - N_down"),
}

RESULT: Registry = STATISTICS | {
    "kinetic_energy": Quantity("eV", "<H(k)> of the cell, with its on-site levels, on the input's own energy scale"),
    "interaction_energy": Quantity("eV", "(1/2) sum U <n n> of the cell, with no double counting taken off"),
    "total_energy": Quantity("eV", "Their sum: the energy of the lattice model"),
    "converged": Quantity("1", "Whether the loop met its stopping rule"),
    "averaged_iterations": Quantity("1", "The stationary iterations in this mean; if 0, it is the last iteration"),
    "beta": Quantity("1/eV", "Inverse temperature"),
    "mu": Quantity("eV", "Chemical potential, on the input's own energy scale"),
    "electrons": Quantity("1", "Electrons in the cell or on the impurity, both spins"),
    "matsubara": Quantity("eV", "The positive Matsubara frequencies, from n = 0"),
    "warnings": Quantity("text", "What to know before trusting this result"),
    "settings": Quantity("JSON", "The settings, with every default filled in"),
    "orbitals": Quantity("1", "The impurity's rows of H, from 1; those of spinors in the order of the flavours"),
    "interaction": Quantity("eV", "U by (flavour, flavour), in H = (1/2) sum U n n"),
    "sigma_iw": Quantity("eV", "Self-energy with its Hartree part, by (frequency, flavour, flavour)"),
    "sigma_moments": Quantity("eV, eV^2", "Sigma tends to [0] + [1] / (i w), by (order, flavour)"),
    "g_iw": Quantity("1/eV", "The impurity's Green's function, by (frequency, flavour, flavour)"),
    "omega": Quantity("eV", "Real frequencies, from mu"),
    "sigma_w": Quantity("eV", "Retarded self-energy with its Hartree part, by (frequency, flavour, flavour)"),
    "g_w": Quantity("1/eV", "The impurity's retarded Green's function, by (frequency, flavour, flavour)"),
    "noncausal_sigma": Quantity("eV", "The largest positive Im Sigma(w) that the solver gave, and that was removed"),
    "tau": Quantity("1/eV", "Imaginary times from 0+ to beta-"),
    "g_tau": Quantity("1", "G(tau) = -<T c(tau) c+>, by (time, flavour, flavour)"),
    "nn": Quantity("1", "<n n> by (flavour, flavour), with the occupations on the diagonal"),
    "quasiparticle_weight": Quantity("1", "Z = 1 / (1 - Im Sigma(i w_0) / w_0), by flavour"),
    "effective_mass": Quantity("1", "m*/m = 1/Z, by flavour"),
    "double_occupancy": Quantity("1", "<n_up n_down>, by orbital"),
    "local_moment": Quantity("Bohr magneton", "sqrt(<(N_up - N_down)^2>)"),
    "off_diagonal_weight": Quantity("1", "The largest off-diagonal element of the local G, over the diagonal ones"),
    "basis": Quantity("1", "Its columns are the orbitals or spinors of Sigma, G and nn, in terms of the lattice's"),
    "orbital_weights": Quantity("1", "Of those orbitals in the lattice's bands; U is rescaled by their products"),
    "equivalent_to": Quantity("1", "The impurity that was solved in this one's place"),
    "site_mismatch": Quantity("1", "How far the LDA's local G is from that impurity's, over its largest element"),
    "dropped_interaction": Quantity("eV", "The largest term of the interaction that the solver left out"),
    "double_counting": Quantity("eV", "What the lattice subtracts from Sigma, by flavour"),
    "double_counting_matrix": Quantity("eV", "The whole of the double counting, by (flavour, flavour)"),
    "sigma_moments_matrix": Quantity("eV, eV^2", "The whole of Sigma's moments, by (order, flavour, flavour)"),
    "density_matrix": Quantity("1", "[a, b] = <c+_a c_b>, between the flavours of the site's basis"),
    "spin_moment": Quantity("Bohr magneton", "<2 S> along x, y and z"),
    "orbital_moment": Quantity("Bohr magneton", "<L> along x, y and z; 0 if the shell is not known"),
    "orbital_moment_known": Quantity("1", "Whether the shell is known, so that the orbital moment means something"),
    "magnetisation": Quantity("Bohr magneton", "<N_up - N_down>, along z or the axis of the site's starting spin"),
    "orbital_polarisation": Quantity("1", "The fullest orbital's lead over the others' mean, over all electrons"),
    "mu_in_gap": Quantity("1", "Whether mu lies in a gap. Z and m*/m then mean nothing"),
    "slowest_mode": Quantity("1", "The largest real eigenvalue of the map Sigma -> Sigma at a fixed mu; 1 if critical"),
    "upfolded_sigma_iw": Quantity(
        "eV", "What the lattice with all its orbitals gets, by (frequency, flavour, flavour)"
    ),
    "energy": Quantity("eV", "The LDA Fermi energy, at which the downfolding is exact"),
    "frozen_electrons": Quantity("1", "Electrons in the eliminated bands"),
    "bands": Quantity("eV", "Downfolded bands of spin up, by (k, band)"),
    "full_bands": Quantity("eV", "The bands before downfolding, by (k, band)"),
    "upfolded_mu": Quantity("eV", "The chemical potential of the lattice with all its orbitals"),
    "level_shift": Quantity("eV", "How far upfolding lowers the correlated levels, to keep the electrons"),
    "solver": Quantity("s", "Wall time of rank 0 in the impurity solver"),
    "lattice": Quantity("s", "Wall time of rank 0 in k sums and the search for mu"),
    "communication": Quantity("s", "Wall time of rank 0 in messages, and in waiting for slower ranks"),
    "files": Quantity("s", "Wall time of rank 0 in reading and writing files"),
    "serial": Quantity("s", "Wall time of rank 0 in all else: starting, analysis and mixing"),
}

ITERATION: Registry = {
    "number": Quantity("1", "The iteration, from 1"),
    "mu": Quantity("eV", "The chemical potential at which the iteration ran"),
    "sigma_change": Quantity("eV", "From the input to the new estimate: root mean square with the weight G^2"),
    "mu_change": Quantity("eV", "From the input to the new estimate"),
    "occupation_mismatch": Quantity("1", "Impurity less lattice, for the flavour or the total that is worst"),
    "stationary": Quantity("1", "Whether it had full statistics, and was within its noise of the solution"),
    "pending": Quantity("text", "The test of convergence that it failed, if any"),
    "order_parameter": Quantity("1", "The solver's magnetisation in Bohr magnetons, or else its orbital polarisation"),
    "probe": Quantity("1", "Whether its input was moved on purpose, to measure the loop's response"),
    "ranks": Quantity("1", "The number of MPI ranks"),
    "seconds": Quantity("s", "Wall time"),
    "sigma_iw": Quantity("eV", "The solver's self-energy, by (frequency, flavour)"),
    "g_iw": Quantity("1/eV", "The solver's Green's function, by (frequency, flavour)"),
    "g_tau": Quantity("1", "The solver's G(tau), by (time, flavour)"),
    "sigma_iw_matrix": Quantity("eV", "The whole of it, by (frequency, flavour, flavour), if it is not diagonal"),
    "g_iw_matrix": Quantity("1/eV", "The whole of it, by (frequency, flavour, flavour), if it is not diagonal"),
    "g_tau_matrix": Quantity("1", "The whole of it, by (time, flavour, flavour), if it is not diagonal"),
    "nn": RESULT["nn"],
    "lattice_occupations": Quantity("1", "Occupations in the local G that fed the solver, by flavour"),
    "sweeps": Quantity("1", "Measured sweeps, over all chains"),
    "sign": Quantity("1", "Average sign of the Monte Carlo weights"),
    "acceptance": Quantity("1", "The fraction of local moves that were accepted"),
    "autocorrelation_time": Quantity("sweeps", "The longest integrated one; 0.5 if sweeps are independent"),
    "rounding_drift": Quantity("1", "The largest change of the fields' G on recomputing it"),
}

SPECTRA: Registry = {
    "settings": Quantity("JSON", "The [spectra] table that gave these"),
    "method": Quantity("text", "How Sigma reached the real axis"),
    "warnings": RESULT["warnings"],
    "omega": RESULT["omega"],
    "total": Quantity("1/eV", "States per cell, both spins"),
    "orbitals": Quantity("1/eV", "By (frequency, 2 * orbital + spin), for all the lattice's orbitals"),
    "lda_total": Quantity("1/eV", "The same without interaction, from its own mu"),
    "photoemission": Quantity("1/eV", "The total times the Fermi function, at the given resolution"),
    "inverse_photoemission": Quantity("1/eV", "The same for the empty states"),
    "lda_photoemission": Quantity("1/eV", "Photoemission without interaction"),
    "gap": Quantity("eV", "The stretch about mu where the total is below 2 % of its nearby peak; 0 in a metal"),
    "specific_heat": Quantity("mJ/(mol K^2)", "Gamma, for a mole of cells"),
    "sigma": Quantity("eV", "Retarded self-energy with its Hartree part, by (frequency, flavour)"),
    "sigma_matrix": Quantity("eV", "The whole of Sigma(w), by (frequency, flavour, flavour)"),
    "has_spinors": Quantity("1", "Whether the one entry along the axis of spins holds the bands of both"),
    "correlated_orbitals": Quantity("1", "The places of the correlated orbitals in `orbitals`, from 0"),
    "spectrum": Quantity("1/eV", "Of the site's orbitals in its basis, by (frequency, flavour)"),
    "quasiparticle_weight": Quantity("1", "Z = 1 / (1 - dRe Sigma/dw) at mu, by flavour"),
    "effective_mass": RESULT["effective_mass"],
    "scattering_rate": Quantity("eV", "-Im Sigma(0), by flavour"),
    "misfit": Quantity("1", "Root mean square distance of the continuation from its data: in errors, or relative"),
    "matsubara_misfit": Quantity("eV", "The largest change of Sigma(i w), at five frequencies, on transforming back"),
    "k": Quantity("reciprocal vectors", "Fractional coordinates"),
    "distance": Quantity("1/angstrom", "Along the path"),
    "ticks": Quantity("1/angstrom", "The distances of the path's corners"),
    "labels": Quantity("text", "Their names"),
    "spectral_function": Quantity(
        "1/eV", "A(k, w) of one spin, or of all spinors: by (spin, k, frequency), or at mu by (spin, cut, k1, k2)"
    ),
    "lda_bands": Quantity("eV", "From the LDA's mu, by (spin, k, band)"),
    "scaled_bands": Quantity("eV", "With Sigma replaced by its tangent at mu, by (spin, k, band)"),
    "quasiparticle_bands": Quantity("eV", "The solution of w = E(k, w) nearest to mu, by (spin, k, band); or NaN"),
    "quasiparticle_widths": Quantity("eV", "Their half-widths"),
    "cuts": Quantity("reciprocal vectors", "The third coordinate of each cut"),
}

TRANSPORT: Registry = {
    "settings": Quantity("JSON", "The [transport] table that gave these"),
    "method": Quantity("text", "The k mesh and the rule"),
    "warnings": RESULT["warnings"],
    "conductivity": Quantity("1/(Ohm cm)", "By (a, b); in optics, by (frequency, a)"),
    "resistivity": Quantity("microohm cm", "By (a, b); infinite along an axis with no hopping"),
    "thermopower": Quantity("microvolt/K", "By (a, b)"),
    "thermal_conductivity": Quantity("W/(m K)", "Of the electrons, with no current, by (a, b)"),
    "lorenz_number": Quantity("W Ohm/K^2", "Tr kappa / (T Tr sigma)"),
    "power_factor": Quantity("microwatt/(cm K^2)", "S^T sigma S"),
    "omega": Quantity("eV", "Energies from mu; in optics, those of the photons"),
    "transport_function": Quantity("1/angstrom", "Both spins, by (energy, a, b)"),
    "small_scattering_conductivity": Quantity("1/(Ohm cm)", "With sharp quasiparticles and no interband terms"),
    "small_scattering_thermopower": Quantity("microvolt/K", "Likewise"),
    "boltzmann_conductivity": Quantity("1/(Ohm cm)", "Of the LDA bands, for a lifetime of 1 fs"),
    "boltzmann_thermopower": Quantity("microvolt/K", "Of the LDA bands, for any constant lifetime"),
    "weight": Quantity("eV/(Ohm cm)", "The conductivity's integral over positive frequencies, by axis"),
    "sum_rule": Quantity("eV/(Ohm cm)", "What the f-sum rule gives for it, in an orthonormal basis"),
    "plasma_frequency": Quantity("eV", "From the whole weight, by axis"),
    "broadening": Quantity("eV", "The scattering that was added to the optical terms from plain sums"),
}

SCAN: Registry = (
    TRANSPORT
    | SPECTRA
    | RESULT
    | {
        "temperature": Quantity("K", "Temperature"),
        "state": Quantity("text", "converged, unconverged, unfinished or failed"),
        "iterations": Quantity("1", "Iterations done"),
        "occupation": Quantity("1", "Electrons in the orbital, both spins"),
        "file": Quantity("text", "The point's result file, in the scan's folder"),
        "message": Quantity("text", "The point's warnings, or why it failed"),
    }
)


def describe(registry: Registry, name: str) -> Quantity:
    """Look up a dataset. The entries of NAME_error and NAME_mesh_error follow from that of NAME."""
    if name.endswith("_mesh_error"):
        base = name.removesuffix("_mesh_error")
        return Quantity(registry[base].units, f"The size of the change of {base} on a mesh with 2/3 of the divisions")
    if name.endswith("_error"):
        base = name.removesuffix("_error")
        return Quantity(registry[base].units, f"One standard error of {base}; if complex, of Re and Im separately")
    return registry[name]
