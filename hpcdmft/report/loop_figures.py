"""Figures of the loop and of the imaginary axis."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpcdmft.report.style import (
    COLOURS,
    Plot,
    Run,
    add_legend,
    band,
    coloured,
    curves,
    keep_rounding_flat,
    new_axes,
    shown,
)

SHOWN_FREQUENCIES = 10.0  # eV


def convergence(runs: Sequence[Run]) -> Iterator[Plot]:
    changes, left = new_axes("iteration", "change of Σ (eV)")
    potential, right = new_axes("iteration", "μ (eV)")
    for run, colour in coloured(runs):
        steps = [step for step in run.result.iterations if not step.probe]
        numbers, noise = [step.number for step in steps], [step.sigma_change_error for step in steps]
        left.semilogy(
            numbers, [max(step.sigma_change, 1e-12) for step in steps], "o-", color=colour, label=shown(run.label)
        )
        if any(noise):
            left.semilogy(numbers, noise, ":", color=colour)
        right.plot(numbers, [step.mu for step in steps], "o-", color=colour, label=shown(run.label))
    keep_rounding_flat(right)
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        add_legend(axes)
    if any(step.sigma_change for run in runs for step in run.result.iterations):
        yield Plot(
            "Convergence",
            "convergence",
            "The change of Σ in each iteration but the probes; dotted, what noise alone gives.",
            changes,
        )
        yield Plot("Convergence", "mu", "The chemical potential at which each iteration ran.", potential)


def order_parameter(runs: Sequence[Run]) -> Iterator[Plot]:
    figure, axes = new_axes("iteration", "order parameter")
    for run, colour in coloured(runs):
        if steps := [step for step in run.result.iterations if step.order_parameter is not None and not step.probe]:
            keys = ("number", "order_parameter", "order_parameter_error")
            numbers, values, errors = ([getattr(step, key) for step in steps] for key in keys)
            axes.errorbar(numbers, values, errors, fmt="o-", color=colour, label=shown(run.label))
    if axes.lines:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        add_legend(axes)
        caption = "The solver's magnetisation, or else its orbital polarisation, in each iteration but the probes."
        yield Plot("Convergence", "order_parameter", caption, figure)


def imaginary_axis(runs: Sequence[Run]) -> Iterator[Plot]:
    for name, key, part, label, caption in (
        ("im_sigma_iw", "sigma_iw", np.imag, "Im Σ(iω) (eV)", "The self-energy, with its error bars."),
        ("re_sigma_iw", "sigma_iw", np.real, "Re Σ(iω) (eV)", "Its real part, with the Hartree energy."),
        ("g_iw", "g_iw", np.imag, "Im G(iω) (1/eV)", "The impurity's Green's function."),
    ):
        figure, axes = new_axes("Matsubara frequency ω (eV)", label)
        for curve in curves(runs):
            result = curve.run.result
            count = max(int((result.matsubara < SHOWN_FREQUENCIES).sum()), 6)
            site, index = result.impurities[curve.site], np.s_[:count, curve.flavour, curve.flavour]
            values, errors = (part(getattr(site, key + end)[index]) for end in ("", "_error"))
            size = 3.5 if count < 40 else 1.5
            axes.errorbar(
                result.matsubara[:count], values, errors, fmt="o-", ms=size, lw=1, color=curve.colour, label=curve.label
            )
        axes.set_xlim(left=0)
        keep_rounding_flat(axes)
        add_legend(axes)
        yield Plot("Imaginary axis", name, caption, figure)
    figure, axes = new_axes("τ / β", "-G(τ)")
    for curve in curves(runs):
        site, f = curve.run.result.impurities[curve.site], curve.flavour
        band(
            axes,
            site.tau / site.tau[-1],
            -site.g_tau[:, f, f].real,
            site.g_tau_error[:, f, f].real,
            curve.colour,
            curve.label,
        )
    axes.set(xlim=(0, 1), ylim=(0, None))
    add_legend(axes)
    yield Plot("Imaginary axis", "g_tau", "G in imaginary time.", figure)


def spin_correlation(runs: Sequence[Run]) -> Iterator[Plot]:
    figure, axes = new_axes("τ / β", "<M(τ) M(0)> (μB²)")
    for run, colour in coloured(runs):
        site = run.result.impurities[0]
        if site.spin_correlation is not None and site.spin_correlation_error is not None:
            times = np.linspace(0, 1, len(site.spin_correlation))
            band(axes, times, site.spin_correlation, site.spin_correlation_error, colour, shown(run.label))
    if axes.lines:
        axes.set(xlim=(0, 1), ylim=(0, None))
        add_legend(axes)
        yield Plot("Imaginary axis", "spin_correlation", "The local spin correlation of the first impurity.", figure)


def monte_carlo(runs: Sequence[Run]) -> Iterator[Plot]:
    if not (sampled := [run for run in runs if run.result.iterations[-1].impurities[0].acceptance > 0]):
        return
    times, left = new_axes("iteration", "autocorrelation time (sweeps)")
    shares, right = new_axes("iteration", "acceptance (circles), sign (squares)")
    for run, colour in coloured(sampled):
        steps = run.result.iterations
        numbers = [step.number for step in steps]
        left.plot(
            numbers,
            [max(i.autocorrelation_time for i in s.impurities) for s in steps],
            "o-",
            color=colour,
            label=shown(run.label),
        )
        for key, marker in (("acceptance", "o-"), ("sign", "s--")):
            right.plot(numbers, [min(getattr(i, key) for i in s.impurities) for s in steps], marker, color=colour)
    left.set_ylim(bottom=0)
    right.set_ylim(0, 1.05)
    for axes in (left, right):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(left)
    yield Plot("Monte Carlo", "autocorrelation", "The longest autocorrelation time of any site.", times)
    yield Plot("Monte Carlo", "acceptance", "The lowest acceptance and average sign of any site.", shares)


def timings(runs: Sequence[Run]) -> Iterator[Plot]:
    figure, axes = new_axes("wall time of the loop (s)", "", (5.2, 1.5 + 0.35 * len(runs)))
    start = np.zeros(len(runs))
    for part, colour in zip(asdict(runs[0].result.timings), COLOURS, strict=False):
        seconds = np.array([getattr(run.result.timings, part) for run in runs])
        axes.barh(range(len(runs)), seconds, 0.6, start, color=colour, label=part)
        start += seconds
    axes.set_yticks(range(len(runs)), [shown(run.label) * (len(runs) > 1) for run in runs])
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=5, columnspacing=1, handlelength=1)
    yield Plot("Timings", "timings", "Where the time of rank 0 went.", figure)
