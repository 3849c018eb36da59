"""Figures of the real axis."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from hpcdmft.arrays import RealArray
from hpcdmft.post_result import Dispersion, FermiSurface, Spectra
from hpcdmft.report.style import (
    COLOUR_MAP,
    COLOURS,
    GREY,
    Plot,
    Run,
    add_legend,
    band,
    coloured,
    curves,
    new_axes,
    shown,
)

ENERGY = "ω - μ (eV)"
QUASIPARTICLE_WINDOW = 2.0  # eV on each side


def local_spectra(runs: Sequence[Run], measured: RealArray | None) -> Iterator[Plot]:
    pairs = [(run, run.result.spectra) for run in runs if run.result.spectra]
    if not pairs:
        yield from _solver_spectra([run for run in runs if run.result.omega is not None])
        return
    runs, first = [run for run, _ in pairs], pairs[0][1]
    ends = np.array([_extent(s.omega, s.total + s.lda_total) for _, s in pairs])
    window = ends[:, 0].min(), ends[:, 1].max()
    figure, axes = new_axes(ENERGY, "A(ω) (states / eV / cell)")
    axes.fill_between(first.omega, first.lda_total, color="0.87", linewidth=0, label="LDA")
    for (run, spectra), colour in zip(pairs, COLOURS * len(pairs), strict=False):
        band(axes, spectra.omega, spectra.total, spectra.total_error, colour, _name(run, runs))
    top = max(s.total.max() for _, s in pairs)
    axes.set(xlim=window, ylim=(0, 1.08 * max(top, min(first.lda_total.max(), 2.5 * top), 1e-9)))
    axes.axvline(0, color=GREY, linewidth=0.6)
    add_legend(axes)
    yield Plot(
        "Spectra", "spectrum", "The total spectrum with its uncertainty, over the LDA's density of states.", figure
    )
    yield from _by_orbital(runs, window)
    yield from _self_energy(runs, window)
    yield _photoemission(pairs, window, measured)


def _name(run: Run, runs: Sequence[Run]) -> str:
    return shown(run.label) if len(runs) > 1 else "LDA+DMFT"


def _extent(omega: RealArray, spectrum: RealArray) -> tuple[float, float]:
    """Where nearly all of it lies."""
    weight = np.cumsum(np.gradient(omega) * spectrum)
    low, high = np.interp(np.array([0.002, 0.985]) * weight[-1], weight, omega)
    margin = 0.1 * (high - low) + 0.01
    return max(low - margin, omega[0]), min(high + margin, omega[-1])


def _solver_spectra(runs: Sequence[Run]) -> Iterator[Plot]:
    figure, axes = new_axes(ENERGY, "A(ω) (states / eV / flavour)")
    for curve in curves(runs):
        omega, green = curve.run.result.omega, curve.run.result.impurities[curve.site].g_w
        assert omega is not None and green is not None
        spectrum = -green[:, curve.flavour, curve.flavour].imag / np.pi
        low, high = _extent(omega, spectrum)
        axes.plot(
            *np.array([omega, spectrum])[:, (low <= omega) & (omega <= high)], color=curve.colour, label=curve.label
        )
    axes.set_ylim(bottom=0)
    add_legend(axes)
    if runs:
        yield Plot("Spectra", "impurity_spectrum", "The impurity's spectrum. hpcdmft post gives the lattice's.", figure)


def _by_orbital(runs: Sequence[Run], window: tuple[float, float]) -> Iterator[Plot]:
    figure, axes = new_axes(ENERGY, "A(ω) (states / eV / flavour)")
    for curve in curves(runs):
        spectra = curve.run.result.spectra
        assert spectra is not None
        values = spectra.impurities[curve.site].spectrum[:, curve.flavour]
        axes.plot(spectra.omega, values, color=curve.colour, label=curve.label or "correlated")
    spectra = runs[0].result.spectra
    assert spectra is not None
    if (correlated := spectra.correlated_orbitals) is None:
        correlated = np.concatenate([site.orbitals - 1 for site in runs[0].result.impurities])
    if len(others := np.setdiff1d(np.arange(spectra.orbitals.shape[1] // 2), correlated)):
        mean = spectra.orbitals[:, [*(2 * others), *(2 * others + 1)]].mean(axis=1)
        axes.plot(spectra.omega, mean, color=GREY, linewidth=1, label="mean of the uncorrelated")
    axes.set(xlim=window, ylim=(0, None))
    add_legend(axes)
    if len(axes.lines) > len(runs):
        yield Plot("Spectra", "orbital_spectra", "The spectra of the orbitals.", figure)


def _self_energy(runs: Sequence[Run], window: tuple[float, float]) -> Iterator[Plot]:
    for name, part, label in (("re_sigma_w", np.real, "Re Σ(ω) (eV)"), ("im_sigma_w", np.imag, "Im Σ(ω) (eV)")):
        figure, axes = new_axes(ENERGY, label)
        seen = []
        for curve in curves(runs):
            spectra = curve.run.result.spectra
            assert spectra is not None
            site, inside = spectra.impurities[curve.site], (window[0] <= spectra.omega) & (spectra.omega <= window[1])
            values, errors = (part(x[inside, curve.flavour]) for x in (site.sigma, site.sigma_error))
            band(axes, spectra.omega[inside], values, errors, curve.colour, curve.label)
            seen.append(np.interp(np.linspace(*window, 500), spectra.omega[inside], values))
        low, high = np.percentile(seen, [3, 97])
        if np.ptp(seen) > 4 * (high - low) > 0:  # a pole would flatten all else
            axes.set_ylim(low - 1.5 * (high - low), high + (high - low) * (1.5 if part is np.real else 0.1))
        axes.set_xlim(window)
        add_legend(axes)
        if np.ptp(seen, axis=1).max() > 1e-9:
            yield Plot("Spectra", name, "The self-energy on the real axis, with its uncertainty.", figure)


def _photoemission(
    pairs: Sequence[tuple[Run, Spectra]], window: tuple[float, float], measured: RealArray | None
) -> Plot:
    figure, axes = new_axes(ENERGY, "intensity (states / eV / cell)")
    first, runs = pairs[0][1], [run for run, _ in pairs]
    axes.fill_between(first.omega, first.lda_photoemission, color="0.87", linewidth=0, label="LDA")
    for (run, colour), (_, spectra) in zip(coloured(runs), pairs, strict=True):
        axes.plot(spectra.omega, spectra.photoemission, color=colour, label=_name(run, runs))
        axes.plot(spectra.omega, spectra.inverse_photoemission, color=colour, linestyle=":", linewidth=1)
    caption = f"Photoemission at a resolution of {first.settings['resolution']:g} eV; dotted, inverse photoemission."
    top = max(first.lda_photoemission.max(), *(s.photoemission.max() for _, s in pairs))
    if measured is not None:
        energies, intensities = measured.T
        ours = np.trapezoid(np.interp(energies, first.omega, first.photoemission), energies)
        axes.plot(
            energies,
            intensities * ours / np.trapezoid(intensities, energies),
            "o",
            color="k",
            mfc="none",
            label="measured",
        )
        caption += " The measurement is scaled to the same area over its range."
    axes.set(xlim=(min(window[0], -0.5), max(-window[0] / 3, 0.5)), ylim=(0, 1.2 * top + 1e-9))
    add_legend(axes)
    return Plot("Spectra", "photoemission", caption, figure)


def momentum_resolved(runs: Sequence[Run]) -> Iterator[Plot]:
    for number, run in enumerate(runs, 1):
        if (spectra := run.result.spectra) is None or spectra.path is None:
            continue
        spins = 1 if spectra.has_spinors else 2
        tag, whose = (f"_{number}", f" of {run.label}") if len(runs) > 1 else ("", "")
        caption = f"A(k, ω){whose}, summed over both spins; the thin lines are the LDA bands."
        yield Plot("Bands", f"spectral_function{tag}", caption, _map(spectra.path, spins))
        if not spectra.gap:
            caption = f"Quasiparticles{whose} with their half-widths, beside the LDA bands and those scaled by Z."
            yield Plot("Bands", f"quasiparticles{tag}", caption, _quasiparticles(spectra.path))
        for index in range(len(spectra.fermi_surface.cuts) if spectra.fermi_surface and not spectra.gap else 0):
            assert spectra.fermi_surface is not None
            caption = f"A(k, ω){whose} at μ, in the plane k₃ = {spectra.fermi_surface.cuts[index]:g}."
            yield Plot("Bands", f"fermi_surface{tag}_{index + 1}", caption, _cut(spectra.fermi_surface, index, spins))


def _along(path: Dispersion) -> tuple[Figure, Axes]:
    figure, axes = new_axes("", ENERGY)
    names = ("|".join("Γ" if n.upper() in ("G", "GAMMA") else n for n in label.split("|")) for label in path.labels)
    axes.set_xticks(path.ticks, [shown(name) for name in names])
    axes.set_xlim(path.ticks[0], path.ticks[-1])
    return figure, axes


def _map(path: Dispersion, spins: int) -> Figure:
    figure, axes = _along(path)
    values = spins * path.spectral_function.mean(axis=0).T
    scale = PowerNorm(0.5, 0, max(np.percentile(values, 99.8), 1e-9))
    image = axes.pcolormesh(
        path.distance, path.omega, values, norm=scale, cmap=COLOUR_MAP, shading="gouraud", rasterized=True
    )
    axes.plot(path.distance, np.hstack(list(path.lda_bands)), color="w", linewidth=0.5, alpha=0.7)
    axes.axhline(0, color="w", linewidth=0.5, linestyle=":")
    axes.set_ylim(path.omega[0], path.omega[-1])
    figure.colorbar(image, label="A(k, ω) (1/eV)", extend="max", pad=0.02)
    return figure


def _quasiparticles(path: Dispersion) -> Figure:
    figure, axes = _along(path)
    every = 1 + len(path.distance) // 50
    for bands, colour, style, label in (
        (path.lda_bands, GREY, "-", "LDA"),
        (path.scaled_bands, COLOURS[1], "--", "scaled"),
    ):
        axes.plot(path.distance, np.hstack(list(bands)), style, color=colour, linewidth=0.9)[0].set_label(label)
    energies, widths = (np.hstack(list(x))[::every] for x in (path.quasiparticle_bands, path.quasiparticle_widths))
    distances = np.repeat(path.distance[::every], energies.shape[1])
    axes.errorbar(
        distances,
        energies.ravel(),
        widths.ravel(),
        fmt="o",
        ms=2.5,
        elinewidth=0.4,
        color=COLOURS[0],
        label="quasiparticles",
    )
    axes.axhline(0, color="k", linewidth=0.5, linestyle=":")
    low, high = np.clip(
        [path.lda_bands.min() - 0.2, path.lda_bands.max() + 0.2], -QUASIPARTICLE_WINDOW, QUASIPARTICLE_WINDOW
    )
    axes.set_ylim(min(low, -0.2), max(high, 0.2))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _cut(surface: FermiSurface, index: int, spins: int) -> Figure:
    figure, axes = new_axes("k₁ (reciprocal vectors)", "k₂ (reciprocal vectors)")
    values = spins * surface.spectral_function[:, index].mean(axis=0).T
    image = axes.pcolormesh(surface.k, surface.k, values, vmin=0, cmap=COLOUR_MAP, shading="gouraud", rasterized=True)
    axes.set_aspect("equal")
    figure.colorbar(image, label="A(k, μ) (1/eV)")
    return figure
