"""Numbers, tables, iterations and results as lines of plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.cli.post_text import post_lines
from hpcdmft.report.numbers import energy_rows, moment_rows, slowest_mode_rows, with_error
from hpcdmft.result import ImpurityResult, Iteration, Result, orbital_numbers

_COLUMNS = "iteration    sweeps    mu (eV)  electrons      Z  change of Sigma (noise)  tau_int  seconds"
# What each test of the stopping rule says when it fails.
_FAILURES = {
    "distance": "far from the solution",
    "trend": "trend in the average",
    "sampling": "reduced sampling",
    "occupation": "occupations differ",
    "mu": "mu is to move",
    "solver": "solver not settled",
    "response": "response not known",
    "unstable": "unstable",
}


def time_span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")


def iteration_header(allows_order: bool) -> str:
    return _COLUMNS + "  order parameter" * allows_order + "  state"


def iteration_state(iteration: Iteration) -> str:
    """Say whether the iteration is a probe or is averaged, and which test still fails."""
    kind = "probe" if iteration.probe else "stationary" if iteration.stationary else ""
    return ", ".join(filter(None, [kind, _FAILURES.get(iteration.pending, iteration.pending)]))


def iteration_line(iteration: Iteration, beta: float) -> str:
    first = iteration.impurities[0]
    electrons = sum(impurity.nn.trace() for impurity in iteration.impurities)
    weight = float(np.mean(1 / (1 - first.sigma_iw[0].imag * beta / np.pi)))
    order = "" if iteration.order_parameter is None else f" {iteration.order_parameter:z16.4f}"
    return (
        f"{iteration.number:9} {first.sweeps:9} {iteration.mu:z10.4f} {electrons:10.4f} {weight:6.3f} "
        f"{iteration.sigma_change:15.5f} ({iteration.sigma_change_error:.4f}) "
        f"{max(impurity.autocorrelation_time for impurity in iteration.impurities):8.1f} {iteration.seconds:8.1f}"
        f"{order}  {iteration_state(iteration)}"
    ).rstrip()


def result_lines(result: Result) -> Iterator[str]:
    done, averaged = counted(len(result.iterations), "iteration"), result.averaged_iterations
    verdict = f"Converged after {done}" if result.converged else f"NOT converged after {done}"
    sampled = result.iterations[-1].impurities[0].sweeps > 0
    aside = ", probes aside" * any(iteration.probe for iteration in result.iterations[-averaged:])
    yield verdict + (f"; this is the mean of the last {averaged}{aside}." if averaged > 1 and sampled else ".")
    place = (", in a gap" if "mu" in result.settings["system"] else ", in the middle of a gap") * result.mu_in_gap
    yield f"  mu            {with_error(result.mu, result.mu_error)} eV" + place
    yield f"  electrons     {with_error(result.electrons, result.electrons_error)}"
    yield from (f"  {name} {text}" for name, text in energy_rows(result))
    yield from (f"  {name}  {text}" for name, text in slowest_mode_rows(result))
    for number, impurity in enumerate(result.impurities, 1):
        last = result.iterations[-1].impurities[number - 1]
        if impurity.equivalent_to is not None:
            moment = f", with the magnetisation {impurity.magnetisation:.4f}" * _is_magnetic(impurity)
            yield f"Impurity {number} is the image of impurity {impurity.equivalent_to}{moment}"
            continue
        yield f"Impurity {number}"
        yield f"  electrons     {with_error(impurity.electrons, impurity.electrons_error)}"
        yield f"  local moment  {with_error(impurity.local_moment, impurity.local_moment_error)} Bohr magnetons"
        if impurity.spin_susceptibility is not None:
            susceptibility = with_error(impurity.spin_susceptibility, impurity.spin_susceptibility_error or 0.0)
            yield f"  spin susceptibility {susceptibility} Bohr magnetons^2 / eV"
        yield from _order_lines(impurity)
        yield from _orbital_table(impurity)
        if result.mu_in_gap:
            yield "  In a gap Z is no quasiparticle weight: Z and m*/m are meaningless."
        elif ((impurity.sigma_iw[0] - impurity.sigma_iw[1]).diagonal().imag < -1e-6).any():
            yield "  |Im Sigma| grows towards zero frequency (insulating, or too hot): Z is no quasiparticle weight."
        if sampled:
            yield (
                f"  sign {last.sign:.3f}, acceptance {last.acceptance:.2f}, "
                f"autocorrelation time {last.autocorrelation_time:.1f} sweeps"
            )
    if (folded := result.downfolding) and folded.level_shift is not None and folded.level_shift_error is not None:
        shift = with_error(folded.level_shift, folded.level_shift_error)
        yield f"Upfolded at mu = {folded.upfolded_mu:.4f} eV, with the correlated levels lowered by {shift} eV"
    interacting = any(impurity.interaction.any() for impurity in result.impurities)
    if interacting and not sampled:
        yield f"There is no noise, but the solver {result.settings['solver']['name']} is an approximation."
    if len(slices := result.settings["solver"].get("slices", ())) == 1 and interacting:
        yield f"Errors are statistical; that of the time step ({slices[0]} slices) is not in them."
    yield from post_lines(result)
    total = result.timings.total
    shares = ", ".join(f"{name} {seconds / total:.1%}" for name, seconds in asdict(result.timings).items())
    yield f"Time {time_span(total)}: {shares}"


def _is_magnetic(impurity: ImpurityResult) -> bool:
    return abs(impurity.magnetisation) + impurity.magnetisation_error > 1e-7


def _order_lines(impurity: ImpurityResult) -> Iterator[str]:
    if _is_magnetic(impurity):
        yield f"  magnetisation {with_error(impurity.magnetisation, impurity.magnetisation_error)} Bohr magnetons"
    yield from (f"  {name} {vector} Bohr magnetons" for name, vector in moment_rows(impurity))
    if (lead := impurity.orbital_polarisation or 0.0) > 1e-9:
        yield f"  orbital polarisation {with_error(lead, impurity.orbital_polarisation_error or 0.0)}"
    if impurity.double_counting is not None and impurity.double_counting_error is not None:
        by_spin = map(with_error, impurity.double_counting[:2], impurity.double_counting_error[:2])
        yield f"  double counting {' and '.join(dict.fromkeys(by_spin))} eV"


def _orbital_table(impurity: ImpurityResult) -> Iterator[str]:
    """A row for each orbital; in a magnet, for each flavour."""
    step = 1 if _is_magnetic(impurity) else 2

    def column(values: RealArray, errors: RealArray) -> list[str]:
        return list(map(with_error, values[::step], errors[::step]))

    rotated = impurity.basis is not None and not np.allclose(impurity.basis, np.eye(len(impurity.basis)))
    spins = (" up", " down") if step == 1 else ("",)
    columns = {
        "orbital": [f"{orbital}" + "'" * rotated + spin for orbital in orbital_numbers(impurity) for spin in spins],
        "occupation": column(step * impurity.nn.diagonal(), step * impurity.nn_error.diagonal()),
        "Z": column(impurity.quasiparticle_weight, impurity.quasiparticle_weight_error),
        "m*/m": column(impurity.effective_mass, impurity.effective_mass_error),
        "double occupancy": column(impurity.double_occupancy.repeat(2), impurity.double_occupancy_error.repeat(2)),
    }
    yield from ("  " + line for line in table_lines(list(columns), list(zip(*columns.values(), strict=True))))


def table_lines(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        yield "   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
