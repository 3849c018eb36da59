"""The numbers and figures of docs/papers.md: `python -m benchmarks.papers DIR`, once the studies have run in DIR."""

import csv
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import hpcdmft
from hpcdmft.report.numbers import with_error

DOCS = Path(__file__).parents[1] / "docs/figures"
FIGURES = {
    "anisimov1997": ["spectra/spectrum", "spectra/photoemission"],
    "zoelfl2000": ["spectra/spectrum", "spectra/photoemission"],
    "held2001": ["solvers/spectrum", "photoemission/photoemission"],
    "nekrasov2006": [
        "dos/spectrum",
        "dispersion/re_sigma_w",
        "dispersion/spectral_function_2",
        "dispersion/quasiparticles_3",
    ],
    "oudovenko2004": [
        *("bethe/scan_mu", "mott/scan_specific_heat", "solvers/scan_quasiparticle_weight", "continuations/spectrum"),
        *(f"transport/scan_{name}" for name in ("resistivity", "thermopower", "thermal_conductivity", "lorenz_number")),
    ],
}
COLUMNS = ("mu", "orbital_1.quasiparticle_weight", "specific_heat", "resistivity", "thermopower", "lorenz_number")


def describe(path: Path) -> None:
    result = hpcdmft.load(path)
    spectra, site = result.spectra, result.spectra.impurities[0]
    omega, total, sigma = spectra.omega, spectra.total, site.sigma[:, 0].real
    peaks = 1 + np.flatnonzero((total[1:-1] > total[:-2]) & (total[1:-1] > total[2:]) & (total[1:-1] > 0.05))
    occupied = np.trapezoid(spectra.photoemission, omega)
    print(f"{path.name}: mu {with_error(result.mu, result.mu_error)}; peaks at {omega[peaks].round(2)}")
    print(f"  A(0) over the LDA's {np.interp(0, omega, total) / np.interp(0, omega, spectra.lda_total):.2f}", end="; ")
    print(f"photoemission: centre {np.trapezoid(omega * spectra.photoemission, omega) / occupied:.2f}", end=", ")
    print(f"share below -1 eV {np.trapezoid(spectra.photoemission * (omega < -1), omega) / occupied:.2f}")
    matsubara = with_error(result.impurities[0].effective_mass[0], result.impurities[0].effective_mass_error[0])
    chord = 1 - np.diff(np.interp([-0.8, 1.4], omega, sigma))[0] / 2.2
    print(
        f"  m*/m: Matsubara {matsubara}; at mu {with_error(site.effective_mass[0], site.effective_mass_error[0])}",
        end="",
    )
    print(f"; from -0.8 to 1.4 eV {chord:.2f}")
    near = np.abs(omega - 0.2) < 0.8
    print(f"  central peak: {np.ptp(omega[near][total[near] > total[near].max() / 2]):.2f} eV wide", end="; ")
    print(
        "1 - slope at -0.6, -0.25, 0.25 eV:",
        (1 - np.interp([-0.6, -0.25, 0.25], omega, np.gradient(sigma, omega))).round(2),
    )
    if (found := result.transport) is not None:
        print(f"  resistivity {found.resistivity[0, 0]:.0f}, thermopower {found.thermopower[0, 0]:.1f}")
    if spectra.path is not None:
        print(f"  band bottom {spectra.path.quasiparticle_bands.min():.2f}, LDA {spectra.path.lda_bands.min():.2f}")


def tabulate(path: Path) -> None:
    print(path.parent.name)
    with path.open() as file:
        for row in csv.DictReader(file):
            print(
                " ",
                row["file"],
                *(
                    f"{key} {float(row[key]):.4g} +- {float(row[key + '_error']):.2g}"
                    for key in COLUMNS
                    if row.get(key)
                ),
            )


def join(paths: list[Path], target: Path) -> None:
    """Two to a row, with few colours, to keep the repository small."""
    width, height = 624, 444
    sheet = Image.new("RGB", (2 * width, height * len(paths) // 2), "white")
    for index, path in enumerate(paths):
        with Image.open(path) as image:
            sheet.paste(image.resize((width, height), Image.LANCZOS), (index % 2 * width, index // 2 * height))
    sheet.quantize(255, Image.FASTOCTREE).save(target, optimize=True)


if __name__ == "__main__":
    for study, figures in FIGURES.items():
        folder = Path(sys.argv[1], study)
        print(f"\n{study}")
        for path in sorted([*folder.glob("*.out.h5"), *folder.glob("U/*.out.h5")]):
            describe(path)
        for path in sorted(folder.glob("*/table.csv")):
            tabulate(path)
        join([folder / f"{name}.png" for name in figures], DOCS / f"{study}.png")
