"""Small problems, and the reference data."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import hpcdmft
from hpcdmft.formats.wannier90 import read_wannier90
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.job.input import load_input
from hpcdmft.job.model import Model
from hpcdmft.job.runner import Job, Observer
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.parallel import Team

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
SRVO3 = Path(hpcdmft.__file__).parent / "examples/srvo3"
ANDERSON = json.loads((DATA / "anderson.json").read_text())
DMFT = json.loads((DATA / "dmft.json").read_text())

# A doped Hubbard model that converges in under a second.
SMALL = {
    "system": {"beta": 4.0, "electrons": 0.9},
    "lattice": {"kind": "bethe"},
    "impurity": [{"U": 2.0}],
    "solver": {"slices": 16, "sweeps": 6400, "chains": 3, "warmup": 100},
}


def solve(settings, changes=None, output=None, **job):
    """A job on one process, without MPI."""
    return Job(Model.of(load_input(settings, changes)), output, **job).run(Team(), Observer())


def write_toml(path, settings):
    lines = []
    for name, tables in settings.items():
        for table in tables if isinstance(tables, list) else [tables]:
            lines.append(f"[[{name}]]" if isinstance(tables, list) else f"[{name}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_hr(path, hoppings):
    count, size = len(hoppings.translations), hoppings.orbitals
    lines = ["made by a test", str(size), str(count)]
    lines += [" ".join(["1"] * min(15, count - done)) for done in range(0, count, 15)]
    for vector, matrix in zip(hoppings.translations, hoppings.matrices, strict=True):
        for n, m in np.ndindex(size, size):
            indices = "".join(f"{i:5}" for i in (*vector, m + 1, n + 1))
            lines.append(f"{indices} {matrix[m, n].real:.12f} {matrix[m, n].imag:.12f}")
    path.write_text("\n".join(lines) + "\n")
    return path


@cache
def srvo3_hoppings():
    return read_wannier90(SRVO3 / "srvo3_hr.dat")[0]


def cubic_band():
    """Nearest-neighbour hopping, with the half-width 1."""
    vectors = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])
    return Hoppings(vectors, np.full((6, 1, 1), -1 / 6, dtype=complex))


def random_hoppings(orbitals, seed):
    """Complex, with no symmetry."""
    random = np.random.default_rng(seed)
    vectors = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0]])
    matrices = 0.1 * random.normal(size=(5, orbitals, orbitals, 2)) @ [1, 1j]
    mirrored = matrices.conj().swapaxes(1, 2)
    matrices[0] += mirrored[0]
    return Hoppings(np.concatenate([vectors, -vectors[1:]]), np.concatenate([matrices, mirrored[1:]]))


def random_sigma(orbitals, count, seed):
    """Full matrices with a negative imaginary part."""
    a, b = 0.2 * np.random.default_rng(seed).normal(size=(2, count, orbitals, orbitals, 2)) @ [1, 1j]
    return a + a.conj().swapaxes(1, 2) - 1j * b @ b.conj().swapaxes(1, 2)


def impurity(beta, interaction, levels, energies, couplings, frequencies=400):
    """An impurity in a discrete bath, with one entry for each flavour."""
    levels, energies, couplings = (np.array(x, dtype=float) for x in (levels, energies, couplings))
    mesh = MatsubaraMesh(beta, frequencies)
    baths = np.unique(np.column_stack([levels, energies, couplings]), axis=0, return_inverse=True)[1].ravel()
    hybridisation = (couplings**2 / (mesh.z[..., None] - energies)).sum(axis=-1)
    symmetry = FlavourSymmetry.find(interaction, baths)
    return ImpurityProblem(mesh, levels, hybridisation, (couplings**2).sum(axis=1), interaction, symmetry)


def reference_impurity(name):
    case = ANDERSON[name]
    bath = (np.repeat(case[key], 2, axis=0) for key in ("levels", "bath_energies", "bath_couplings"))
    return impurity(case["beta"], kanamori(len(case["levels"]), case["U"], case["J"]), *bath)


def reference_array(case, name):
    """By (frequency, orbital)."""
    return (np.array(case[f"{name}_re"]) + 1j * np.array(case[f"{name}_im"])).T


def deviation(value, error, exact, exact_error=0.0):
    """The largest difference in combined standard errors, over real and imaginary parts."""
    if np.iscomplexobj(value):
        return max(deviation(*map(part, (value, error, exact, exact_error))) for part in (np.real, np.imag))
    return np.max(np.abs(value - exact) / np.hypot(np.hypot(error, exact_error), 1e-9))
