"""Small problems, and the reference data."""

import json
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hpcdmft
from hpcdmft.formats.wannier90 import read_wannier90
from hpcdmft.greens.estimate import Estimate
from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.greens.self_energy import SelfEnergy
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.job.runner import Job, Observer
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.local import DressedLattice
from hpcdmft.model.model import Model
from hpcdmft.runtime.parallel import Team
from hpcdmft.storage.input_file import load_input

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests/data"
EXAMPLES = Path(hpcdmft.__file__).parent / "examples"
SRVO3 = EXAMPLES / "srvo3"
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
    return Job(model_of(settings, changes), output, **job).run(Team(), Observer())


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
def material(name):
    return read_wannier90(next((EXAMPLES / name).glob("*_hr.dat*"))).up


def srvo3_hoppings():
    return material("srvo3")


def public_file(name):
    """Files of TRIQS/dft_tools, which the project may not contain."""
    path = Path(os.environ.get("HPCDMFT_PUBLIC_FILES", "/nonexistent"), name)
    if not path.exists():
        pytest.skip(f"HPCDMFT_PUBLIC_FILES names no folder with {name}")
    return path


def model_of(settings, changes=None):
    return Model.of(load_input(settings, changes))


def as_lattice(hoppings, **keys):
    """A [lattice] table."""
    arrays = {"hamiltonian": hoppings.matrices, "overlap": hoppings.overlaps, "translations": hoppings.translations}
    return {"kind": "arrays", **arrays, **keys}


def local_green(model, sigma=None, mu=None):
    """G and the electron count on the run's own lattice, for a causal Sigma with one number for each flavour."""
    embedding = model.embedding(Team())
    if sigma is None:
        return embedding.lda
    static = np.array(sigma, dtype=float)
    values = static + static**2 / (model.mesh.z - 0.3)
    dressed = DressedLattice(
        embedding.subspaces, model.mesh, SelfEnergy(*map(Estimate.exact, (values, static, static**2)))
    )
    return embedding.settled(dressed) if mu is None else dressed.at(mu)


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


def tight_binding(hoppings, kmesh, cell=4.0, **keys):
    return {"kind": "tight_binding", "hoppings": hoppings, "kmesh": kmesh, "cell": cell * np.eye(3), **keys}


def latio3_fit():
    """Oudovenko's fit to one t2g band of LaTiO3, with 4 t' cos kx cos ky."""
    t, diagonal, along_z = 13.605693 * np.array([-0.02424, -0.006, -0.00151])
    steps = {(1, 0, 0): t, (0, 1, 0): t, (1, 1, 0): diagonal, (1, -1, 0): diagonal, (0, 0, 1): along_z}
    return [[*step, 1, 1, value] for step, value in steps.items()]


def cubic(orbitals, hopping, level=0.0):
    """Typed hoppings: a simple cubic band for each orbital."""
    steps = [(1, 0, 0, hopping), (0, 1, 0, hopping), (0, 0, 1, hopping), (0, 0, 0, level)]
    return [[*step[:3], m, m, step[3]] for m in orbitals for step in steps]
