"""`hpcdmft export FILE DIR`: plain columns under a commented header, for gnuplot."""

import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpcdmft.api import load
from hpcdmft.arrays import Array, diagonal
from hpcdmft.cli.post_tables import post_tables
from hpcdmft.cli.status import Status, complain, say
from hpcdmft.cli.tables import Table, beside_error
from hpcdmft.errors import InputError
from hpcdmft.result import ImpurityResult, Result, orbital_numbers
from hpcdmft.storage.quantities import RESULT


def main(arguments: Namespace) -> Status:
    result = load(arguments.file)
    state = "converged" if result.converged else "NOT CONVERGED"
    try:
        arguments.folder.mkdir(parents=True, exist_ok=True)
        tables = list(_tables(result))
        for table in tables:
            (arguments.folder / table.name).write_text(table.text(f"beta = {result.beta:.10g}/eV, {state}"), "utf-8")
            say(str(arguments.folder / table.name))
        leftovers = _exported_files(arguments.folder) - {table.name for table in tables}
    except OSError as error:
        raise InputError(f"cannot write to {arguments.folder}: {error.strerror}") from None
    if leftovers:
        complain("warning", f"these are left from the export of another result: {', '.join(sorted(leftovers))}")
    if not result.converged:
        complain("warning", "this result has not converged")
    return Status.DONE


def _exported_files(folder: Path) -> set[str]:
    def is_ours(path: Path) -> bool:
        with path.open("rb") as file:
            return bool(re.search(rb"(?im)^# beta = .*converged\. Columns:$", file.read(2000)))

    return {path.name for path in folder.glob("*.dat") if path.is_file() and is_ours(path)}


def _tables(result: Result) -> Iterator[Table]:
    totals = beside_error("mu (eV)", [result.mu], [result.mu_error])
    totals |= beside_error("electrons", [result.electrons], [result.electrons_error])
    extras: dict[str, ArrayLike] = {}
    for number, impurity in enumerate(result.impurities, 1):
        site = f"impurity {number}"
        totals |= beside_error(f"electrons on {site}", [impurity.electrons], [impurity.electrons_error])
        moment = f"local moment of {site} (Bohr magnetons)"
        totals |= beside_error(moment, [impurity.local_moment], [impurity.local_moment_error])
        extras |= beside_error(
            f"magnetisation of {site} (Bohr magnetons)", [impurity.magnetisation], [impurity.magnetisation_error]
        )
        for table in _impurity_tables(result, impurity):
            yield table._replace(name=f"impurity_{number}_{table.name}", title=f"{table.title} of {site}")
    for part in ("kinetic", "interaction", "total") if result.total_energy is not None else ():
        extras |= beside_error(
            f"{part} energy (eV)", *([getattr(result, f"{part}_energy{end}")] for end in ("", "_error"))
        )
    if result.slowest_mode is not None and result.slowest_mode_error is not None:
        extras |= beside_error("slowest mode", [result.slowest_mode], [result.slowest_mode_error])
    yield Table("totals.dat", "Chemical potential and totals", totals | extras)
    if (downfolded := result.downfolding) is not None:
        bands: dict[str, ArrayLike] = {"k point": np.arange(len(downfolded.bands))}
        for name, energies in (("downfolded", downfolded.bands), ("full", downfolded.full_bands)):
            bands |= {f"{name} band {n} (eV)": band for n, band in enumerate(energies.T, 1)}
        yield Table("downfolding.dat", f"Bands after and before downfolding at {downfolded.energy:.6f} eV", bands)
    yield Table("iterations.dat", "The iterations", _history(result))
    yield from post_tables(result)


def _impurity_tables(result: Result, impurity: ImpurityResult) -> Iterator[Table]:
    flavours = [f"orbital {orbital} {spin}" for orbital in orbital_numbers(impurity) for spin in ("up", "down")]

    def by_flavour(symbol: str, units: str, values: Array, errors: Array) -> dict[str, ArrayLike]:
        columns: dict[str, ArrayLike] = {}
        for flavour, value, error in zip(flavours, diagonal(values).T, diagonal(errors).T, strict=True):
            if np.iscomplexobj(values):
                columns |= _complex_columns(f"{symbol}, {flavour}{units}", value, error)
            else:
                columns |= beside_error(f"{symbol}, {flavour}{units}", value, error)
        return columns

    frequency: dict[str, ArrayLike] = {"Matsubara frequency (eV)": result.matsubara}
    sigma = by_flavour("Sigma", " (eV)", impurity.sigma_iw, impurity.sigma_iw_error)
    yield Table("sigma_iw.dat", "Self-energy", frequency | sigma)
    yield Table(
        "g_iw.dat", "Green's function", frequency | by_flavour("G", " (1/eV)", impurity.g_iw, impurity.g_iw_error)
    )
    g_tau = by_flavour("G", "", impurity.g_tau.real, impurity.g_tau_error.real)
    yield Table("g_tau.dat", "G(tau) = -<T c(tau) c+>", {"tau (1/eV)": impurity.tau, **g_tau})
    if result.omega is not None and impurity.sigma_w is not None and impurity.g_w is not None:
        real: dict[str, ArrayLike] = {"frequency from mu (eV)": result.omega}
        for flavour, sigma_w, g_w in zip(flavours, diagonal(impurity.sigma_w).T, diagonal(impurity.g_w).T, strict=True):
            real |= {f"Re Sigma, {flavour} (eV)": sigma_w.real, f"Im Sigma, {flavour} (eV)": sigma_w.imag}
            real |= {f"A, {flavour} (1/eV)": -g_w.imag / np.pi}
        yield Table("real_axis.dat", "Self-energy and spectrum", real)
    for name, axis, end in (("spin_correlation", "tau (1/eV)", result.beta), ("state_probabilities", "state", None)):
        if (values := getattr(impurity, name)) is not None:
            where = np.linspace(0, end or len(values) - 1, len(values))
            columns = beside_error(f"{name} ({RESULT[name].units})", values, getattr(impurity, f"{name}_error"))
            yield Table(f"{name}.dat", RESULT[name].description + ",", {axis: where, **columns})
    yield from _matrix_tables(result, impurity)
    first, second = np.indices(impurity.nn.shape).reshape(2, -1)
    pairs = beside_error("<n n>", impurity.nn.ravel(), impurity.nn_error.ravel())
    yield Table("nn.dat", "<n n>", {"flavour (2 * orbital + spin, from 0)": first, "second flavour": second, **pairs})
    if impurity.upfolded_sigma_iw is not None and impurity.upfolded_sigma_iw_error is not None:
        upfolded = by_flavour("Sigma", " (eV)", impurity.upfolded_sigma_iw, impurity.upfolded_sigma_iw_error)
        yield Table("upfolded_sigma_iw.dat", "Diagonal of the upfolded self-energy", frequency | upfolded)

    def of_spin(spin: int) -> dict[str, ArrayLike]:
        name, own = ("up", "down")[spin], slice(spin, None, 2)
        return (
            beside_error(f"occupation, {name}", diagonal(impurity.nn)[own], diagonal(impurity.nn_error)[own])
            | beside_error(f"Z, {name}", impurity.quasiparticle_weight[own], impurity.quasiparticle_weight_error[own])
            | beside_error(f"m*/m, {name}", impurity.effective_mass[own], impurity.effective_mass_error[own])
        )

    doubles = beside_error("double occupancy", impurity.double_occupancy, impurity.double_occupancy_error)
    title = "The orbitals" + " (Z and m*/m are meaningless in a gap)" * result.mu_in_gap
    yield Table("orbitals.dat", title, {"orbital": orbital_numbers(impurity), **of_spin(0), **doubles, **of_spin(1)})


def _matrix_tables(result: Result, impurity: ImpurityResult) -> Iterator[Table]:
    """Yield the off-diagonal elements, the density matrix and the basis, unless they are trivial; and the moments."""
    for name, frequencies in (("sigma_iw", result.matsubara), ("g_iw", result.matsubara), ("sigma_w", result.omega)):
        if (values := getattr(impurity, name)) is None or frequencies is None:
            continue
        errors = getattr(impurity, f"{name}_error", 0 * values)
        columns: dict[str, ArrayLike] = {"frequency (eV)": frequencies}
        for f, g in np.argwhere(values.any(axis=0) & ~np.eye(len(impurity.nn), dtype=bool)):
            columns |= _complex_columns(f"[{f}, {g}] ({RESULT[name].units})", values[:, f, g], errors[:, f, g])
        if len(columns) > 1:
            yield Table(f"{name}_off_diagonal.dat", f"Off-diagonal {name}, between flavours from 0,", columns)
    if impurity.density_matrix is None or impurity.density_matrix_error is None:
        return
    first, second = np.indices(impurity.nn.shape).reshape(2, -1)
    elements = _complex_columns("<c+_a c_b>", impurity.density_matrix.ravel(), impurity.density_matrix_error.ravel())
    yield Table("density_matrix.dat", "Density matrix", {"flavour a (from 0)": first, "flavour b": second, **elements})
    if impurity.basis is not None and not np.allclose(impurity.basis, np.eye(len(impurity.basis))):
        rows, places = np.indices(impurity.basis.shape).reshape(2, -1)
        parts = {"Re": impurity.basis.real.ravel(), "Im": impurity.basis.imag.ravel()}
        yield Table("basis.dat", "Basis", {"in the lattice (from 0)": rows, "in the basis": places, **parts})
    moments: dict[str, ArrayLike] = {"axis (1 = x, 2 = y, 3 = z)": [1, 2, 3]}
    for name in ("spin_moment", "orbital_moment")[: 1 + impurity.orbital_moment_known]:
        moments |= beside_error(f"{name} (Bohr magnetons)", getattr(impurity, name), getattr(impurity, f"{name}_error"))
    yield Table("moments.dat", "Magnetic moments", moments)


def _complex_columns(name: str, values: Array, errors: Array) -> dict[str, ArrayLike]:
    return beside_error(f"Re {name}", values.real, errors.real) | beside_error(f"Im {name}", values.imag, errors.imag)


def _history(result: Result) -> dict[str, ArrayLike]:
    labels = {
        "number": "iteration",
        "mu": "mu (eV)",
        "sigma_change": "change of Sigma (eV)",
        "sigma_change_error": "its noise (eV)",
        "occupation_mismatch": "occupation, impurity less lattice",
        "occupation_mismatch_error": "its noise",
        "stationary": "stationary (1 or 0)",
        "seconds": "wall time (s)",
        "probe": "probe (1 or 0)",
    }
    if all(iteration.order_parameter is not None for iteration in result.iterations):
        labels |= {"order_parameter": "order parameter", "order_parameter_error": "its error"}
    return {label: [getattr(iteration, name) for iteration in result.iterations] for name, label in labels.items()}
