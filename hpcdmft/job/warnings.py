"""What to know before trusting a result, as far as the result itself shows it."""

import math
from collections.abc import Iterator

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray, diagonal, hermitian_part
from hpcdmft.loop.iteration import Step
from hpcdmft.model.model import Model
from hpcdmft.result import Result

LARGE_OFF_DIAGONAL = 0.02
LARGE_APPROXIMATION = 0.02  # electrons
LARGE_MISCOUNT = 0.005  # electrons for each site
LARGE_SPLIT = 5e-4  # electrons for each flavour
NEARLY_CRITICAL = 0.85  # the share of itself that a mode keeps in an iteration
FEW_CARRIERS = 0.01  # for each site
RESOLVING_ERRORS = 8.0  # of one iteration's count; its tails are heavy in a gap


def result_warnings(model: Model, result: Result, step: Step) -> Iterator[str]:
    if result.converged or step.state.iteration >= model.max_iterations:
        yield from _about_stability(model, result, step)
        yield from _about_carriers(model, result, step)
    yield from _about_consistency(model, result, step)


def _about_stability(model: Model, result: Result, step: Step) -> Iterator[str]:
    if (finding := step.finding) is None:
        return
    mode, error = finding.slowest_mode or (0.0, 0.0)
    if result.converged and mode - 1 > 3 * error + 0.01:
        yield (
            f"at a fixed mu this solution would be unstable, with a slowest mode of {mode:.2f}. Its compressibility "
            "is negative, so the system would rather separate into phases with other fillings."
        )
    is_critical = finding.nearest_to_critical > NEARLY_CRITICAL and step.state.search.effort == 1
    if result.converged or not (is_critical or finding.pending == "response"):
        return
    known = f" Its slowest mode keeps {mode:.3f} +- {error:.3f} of itself in an iteration." * (mode > NEARLY_CRITICAL)
    state = "the system is near a transition" if is_critical else "the loop's response is lost in the noise"
    if is_critical and model.bands.spinors and model.keeps_matrices and any(site.shell.spin for site in model.sites):
        state = "the moments turn slowly against a weak anisotropy (start impurity.spin nearer their end), or " + state
    if not model.plan.samples:
        yield f"{state}, or the solver is not smooth here.{known} Raise loop.max_iterations."
        return
    factor = 2 ** math.ceil(math.log2(np.clip(finding.shortfall, 2, 1024)))
    solver = result.settings["solver"]
    key = "sweeps" if "sweeps" in solver else "seconds"
    yield (
        f"{state}, and this much sampling cannot settle where the solution lies, or whether it is stable.{known} About "
        f"{factor} times as much would help: resume with --set solver.{key}={factor * solver[key]} --set "
        f"loop.max_iterations={step.state.iteration + 20}."
    )


def _about_carriers(model: Model, result: Result, step: Step) -> Iterator[str]:
    """A few electrons beyond a whole number should put mu at the edge of a band, if the count can show them."""
    wanted, gap = model.settings.system.electrons, step.gap
    if (
        wanted is None
        or gap is None
        or not 1e-9 < (carriers := abs(wanted - round(wanted))) < FEW_CARRIERS * len(model.sites)
    ):
        return
    noise = float(step.output.electrons.error) / model.sublattices
    # So few carriers lie about T ln(1 / carriers) from mu. The solver's own miscount can leave their band far away.
    distance = (gap.edges.above if wanted > round(wanted) else gap.edges.below) * model.beta
    is_far = distance > math.log(1 / carriers) + 3 + model.beta * model.hopping / 3
    if result.mu_in_gap or is_far or carriers < RESOLVING_ERRORS * noise or not result.converged:
        cure = " Use more solver.sweeps, or give system.mu." if noise else " Give system.mu instead."
        place = "is in the middle of the gap" if result.mu_in_gap else "may be too far from the band's edge"
        yield f"this run cannot resolve so few carriers as {carriers:.2g}, so mu {place}.{cure}"


def _about_consistency(model: Model, result: Result, step: Step) -> Iterator[str]:
    occupations, layout = step.output.local.density, model.layout
    split = np.abs(occupations - layout.symmetrised(occupations)).max()
    if split > LARGE_SPLIT and not layout.averages_kramers_pairs:
        yield (
            f"orbitals or sites that are kept equal differ from their mean by up to {split:.2g} electrons for each "
            "spin in the lattice. A k mesh with less symmetry than the crystal does that; see lattice.kmesh."
        )
    wanted = model.filling.electrons
    if (
        result.mu_in_gap
        and wanted
        and abs(result.electrons - wanted) > LARGE_MISCOUNT * len(model.sites) + 3 * result.electrons_error
    ):
        yield (
            f"with mu in the middle of its gap the lattice holds {result.electrons:.4f} electrons, not {wanted:g}. "
            "The difference is a measure of the solver's own error."
        )
    for number, impurity in enumerate(result.impurities, 1):
        if impurity.equivalent_to is not None:
            continue
        if (
            impurity.off_diagonal_weight > LARGE_OFF_DIAGONAL
            and impurity.interaction.any()
            and not model.keeps_matrices
        ):
            yield (
                f"impurity {number}: the local G has off-diagonal elements of {impurity.off_diagonal_weight:.0%} of "
                "the diagonal ones, which the solver does not see. The result depends on the choice of orbitals. "
                '"hartree_fock" and "hubbard_i" keep them.'
            )
        if (excess := _damping(impurity.sigma_iw) - 4 * diagonal(impurity.sigma_iw_error).imag).max() > 1e-4:
            frequency = np.unravel_index(excess.argmax(), excess.shape)[0]
            yield (
                f"impurity {number}: Im Sigma is positive beyond its error at frequency {frequency}, which is not "
                "causal." + " Use more solver.slices." * ("slices" in model.plan.keys)
            )
        if abs(apart := impurity.electrons + impurity.g_tau[-1].trace().real) > LARGE_APPROXIMATION:
            yield (
                f"impurity {number}: <n n> holds {impurity.electrons:.3f} electrons, but G and the lattice hold "
                f"{impurity.electrons - apart:.3f}. The difference is a measure of the solver's own error."
            )


def _damping(sigma: ComplexArray) -> RealArray:
    """Return the eigenvalues of (Sigma - Sigma^+) / 2i, by flavour if it is diagonal."""
    if np.count_nonzero(sigma) == np.count_nonzero(diagonal(sigma)):
        return diagonal(sigma).imag
    return np.linalg.eigvalsh(hermitian_part(-1j * sigma))
