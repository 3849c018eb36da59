"""Runs the two solvers of ALPS, whose programs come with the package pyalps."""

import os
import resource
import subprocess
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.solvers.ct_hyb.solver import segment_problem

FREQUENCIES = 10


def programs() -> Path:
    """ALPS_PROGRAMS names their folder, if pyalps is in another environment."""
    if folder := os.environ.get("ALPS_PROGRAMS"):
        return Path(folder)
    if (spec := find_spec("pyalps")) is None:
        raise SystemExit("this benchmark needs ALPS: pip install pyalps")
    return Path(spec.origin).parent / "bin"


def hybridization(problem: ImpurityProblem, seed: int, sweeps: int, moves: int) -> tuple[float, np.ndarray, np.ndarray]:
    """CPU seconds, G and the improved estimator's Sigma, averaged over all the flavours. It measures only G and
    Sigma G, and only at the frequencies that are compared."""
    flavours, table = len(problem.levels), segment_problem(problem).action.hybridisations
    parameters = {"N_ORBITALS": flavours, "BETA": problem.mesh.beta, "N_TAU": table.shape[1] - 1, "N_MEAS": moves}
    parameters |= {"SWEEPS": sweeps, "THERMALIZATION": 100 + 30_000 // moves, "MAX_TIME": 3600, "SEED": seed}
    parameters |= {"N_MATSUBARA": FREQUENCIES, "MEASURE_freq": 1, "MEASURE_time": 0, "N_HISTOGRAM_ORDERS": 10}
    parameters |= {"DELTA": b"delta", "U_MATRIX": b"u", "MU_VECTOR": b"mu", "TEXT_OUTPUT": 0}
    with TemporaryDirectory() as folder:
        np.savetxt(
            Path(folder, "delta"), np.column_stack([np.arange(table.shape[1]), table.T]), ["%d"] + ["%.12g"] * flavours
        )
        np.savetxt(Path(folder, "u"), problem.interaction)
        np.savetxt(Path(folder, "mu"), -problem.levels)
        with h5py.File(Path(folder, "run.h5"), "w") as file:
            _write_parameters(file, parameters)
        seconds = _timed(["hybridization", "run.h5"], folder)
        with h5py.File(Path(folder, "run.out.h5")) as file:
            green, product = (_mean_over_flavours(file[name], flavours) for name in ("G_omega", "F_omega"))
    return seconds, green, product / green


def hirsch_fye(problem: ImpurityProblem, seed: int, slices: int) -> tuple[float, np.ndarray, np.ndarray]:
    """The same for one orbital, with Sigma from Dyson's equation. The program stops by its clock, after 3 seconds."""
    u, shift = problem.interaction[0, 1], problem.interaction.sum(axis=1) / 2
    parameters = {"BETA": problem.mesh.beta, "U": u, "MU": -(problem.levels[0] + u / 2), "H": 0.0, "N": slices}
    parameters |= {"NMATSUBARA": problem.mesh.size, "FLAVORS": 2, "SITES": 1, "SWEEPS": 10**9, "THERMALIZATION": 100}
    parameters |= {"MAX_TIME": 1, "SEED": seed, "TOLERANCE": 1e-4, "INFILE": b"in.h5", "OUTFILE": b"out.h5"}
    for flavour in (0, 1):
        parameters |= {f"EPS_{flavour}": 0.0, f"EPSSQ_{flavour}": problem.hybridisation_weight[0]}
    with TemporaryDirectory() as folder:
        with h5py.File(Path(folder, "in.h5"), "w") as file:
            _write_parameters(file, parameters)
            for name, size in (("nf", 2), ("ns", 1), ("nt", problem.mesh.size)):
                file[f"G0/{name}"] = np.uint32(size)
            for flavour, weiss in enumerate(problem.weiss(shift).values.T):
                file[f"G0/{flavour}/mean/value"] = np.column_stack([weiss.real, weiss.imag])
                file[f"G0/{flavour}/mean/value"].attrs["__complex__"] = np.int8(1)
        seconds = _timed(["hirschfye", "in.h5", "out.h5"], folder)
        with h5py.File(Path(folder, "out.h5")) as file:
            green = _mean_over_flavours(file["G_omega"], 2)
    return seconds, green, problem.inverse_weiss[:FREQUENCIES, 0] - 1 / green


def _write_parameters(file: h5py.File, parameters: dict) -> None:
    for name, value in parameters.items():
        file[f"parameters/{name}"] = np.int32(value) if isinstance(value, int) else value


def _timed(command: list[str], folder: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([programs() / command[0], *command[1:]], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _mean_over_flavours(group: h5py.Group, flavours: int) -> np.ndarray:
    return np.mean([group[f"{f}/mean/value"][:FREQUENCIES] @ [1, 1j] for f in range(flavours)], axis=0)
