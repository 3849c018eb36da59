"""Models, iterations and results as lines of plain text."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from hpcdmft.arrays import RealArray
from hpcdmft.job.model import Model, Zone
from hpcdmft.job.settings import BOLTZMANN
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.result import ImpurityResult, Iteration, Result

ITERATION_HEADER = "iteration    sweeps    mu (eV)  electrons      Z  change of Sigma (noise)  tau_int  seconds"


def with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to match."""
    decimals = 6 if error < 1e-5 else max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z.{decimals}f} +- {error:.{decimals}f}"


def time_span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")


def model_lines(model: Model) -> Iterator[str]:
    system, bands = model.settings.system, model.bands
    filling = f"mu = {model.fixed_mu:g} eV" if system.electrons is None else f"electrons = {system.electrons:g}"
    kelvin = 1 / (BOLTZMANN * model.beta)
    yield f"system      beta = {model.beta:.6g}/eV ({kelvin:.0f} K), {filling}, {model.mesh.size} frequencies"
    orbitals, (bottom, top) = counted(bands.orbitals, "orbital"), bands.energy_range
    if isinstance(bands, Zone):
        yield f"lattice     {orbitals}, bands from {bottom:.2f} to {top:.2f} eV"
        cell = " (no unit cell found)" if bands.hoppings.cell is None else ""
        yield f"            read from {', '.join(model.input.data_files)}{cell}"
        rule = "plain sum" if bands.integration == "sum" else "tetrahedra"
        yield f"            {' x '.join(map(str, bands.mesh.divisions))} k points, {rule}"
    elif isinstance(bands, BetheLattice):
        yield f"lattice     Bethe, {orbitals}, half-bandwidth {top:g} eV"
    else:
        yield f"lattice     none: an Anderson impurity with {orbitals} in a fixed bath"
    for number, site in enumerate(model.sites, 1):
        levels = ", ".join(f"{level:.4f}" for level in bands.levels[site.orbitals])
        yield f"impurity {number:<2} orbitals {(site.orbitals + 1).tolist()}, levels {levels} eV"
        text = f"            U = {site.interaction[0, 1]:g} eV"
        if len(site.orbitals) > 1:
            text += f"; between orbitals {site.interaction[0, 3]:.6g}, or {site.interaction[0, 2]:.6g} for equal spins"
            text += " (density-density terms only)"
        yield text
    slices = ", ".join(map(str, model.slices)) + " slices"
    step = "extrapolated in dtau^2" if len(model.slices) > 1 else f"dtau = {model.beta / model.slices[0]:.3g}/eV"
    yield f"solver      Hirsch-Fye, {slices}, {step}"


def work_line(model: Model, ranks: int) -> str:
    """What the ranks do, and what more of them would bring."""
    if model.largest_u == 0:
        return f"work        with U = 0 there is nothing to sample; k sums on {counted(ranks, 'rank')}"
    sampling, given = model.sampling(ranks), model.settings.solver
    amount = f"{sampling.sweeps} sweeps" if sampling.sweeps else f"{sampling.seconds:g} s"
    if sampling.chains * len(model.sites) * len(model.slices) < ranks:
        gain = "some ranks have no chain to run: raise solver.chains, or leave it out"
    elif given.seconds or (given.sweeps is None and sampling.sweeps != model.sampling(1).sweeps):
        gain = "more ranks make the error bars smaller"
    else:
        gain = "more ranks make the run shorter"
    return (
        f"work        {amount} an iteration, in {counted(sampling.chains, 'chain')} on {counted(ranks, 'rank')}; {gain}"
    )


def iteration_line(iteration: Iteration, beta: float) -> str:
    first = iteration.impurities[0]
    electrons = sum(impurity.nn.trace() for impurity in iteration.impurities)
    weight = float(np.mean(1 / (1 - first.sigma_iw[0].imag * beta / np.pi)))
    return (
        f"{iteration.number:9} {first.sweeps:9} {iteration.mu:z10.4f} {electrons:10.4f} {weight:6.3f} "
        f"{iteration.sigma_change:15.4f} ({iteration.sigma_change_error:.4f}) "
        f"{max(impurity.autocorrelation_time for impurity in iteration.impurities):8.1f} {iteration.seconds:8.1f}"
        + ("  stationary" if iteration.stationary else "  probe" if iteration.probe else "")
    )


def result_lines(result: Result) -> Iterator[str]:
    done, averaged = counted(len(result.iterations), "iteration"), result.averaged_iterations
    verdict = f"Converged after {done}" if result.converged else f"NOT converged after {done}"
    yield verdict + (f"; this is the mean of the last {averaged}." if averaged > 1 else ".")
    yield f"  mu            {with_error(result.mu, result.mu_error)} eV"
    yield f"  electrons     {with_error(result.electrons, result.electrons_error)}"
    for number, impurity in enumerate(result.impurities, 1):
        last = result.iterations[-1].impurities[number - 1]
        yield f"Impurity {number}"
        yield f"  electrons     {with_error(impurity.electrons, impurity.electrons_error)}"
        yield f"  local moment  {with_error(impurity.local_moment, impurity.local_moment_error)} Bohr magnetons"
        yield from _orbital_table(impurity)
        if (impurity.sigma_iw[0].imag < impurity.sigma_iw[1].imag - 1e-6).any():
            yield "  |Im Sigma| grows towards zero frequency (insulating, or too hot): Z is no quasiparticle weight."
        yield (
            f"  sign {last.sign:.3f}, acceptance {last.acceptance:.2f}, "
            f"autocorrelation time {last.autocorrelation_time:.1f} sweeps"
        )
    if len(slices := result.settings["solver"]["slices"]) == 1 and any(i.interaction.any() for i in result.impurities):
        yield f"Errors are statistical; that of the time step ({slices[0]} slices) is not in them."
    total = result.timings.total
    shares = ", ".join(f"{name} {seconds / total:.1%}" for name, seconds in asdict(result.timings).items())
    yield f"Time {time_span(total)}: {shares}"


def _orbital_table(impurity: ImpurityResult) -> Iterator[str]:
    def column(values: RealArray, errors: RealArray) -> list[str]:
        return list(map(with_error, values, errors))

    # The spins are equal, so the first of each orbital stands for both.
    columns = {
        "orbital": list(map(str, impurity.orbitals)),
        "occupation": column(2 * impurity.nn.diagonal()[::2], 2 * impurity.nn_error.diagonal()[::2]),
        "Z": column(impurity.quasiparticle_weight[::2], impurity.quasiparticle_weight_error[::2]),
        "m*/m": column(impurity.effective_mass[::2], impurity.effective_mass_error[::2]),
        "double occupancy": column(impurity.double_occupancy, impurity.double_occupancy_error),
    }
    yield from ("  " + line for line in table_lines(list(columns), list(zip(*columns.values(), strict=True))))


def table_lines(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        yield "   ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
