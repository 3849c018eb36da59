"""Each solver on each kind of lattice: scanned, resumed, and given spectra and transport. One band serves for all."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.settings.lattices import LATTICES
from hpcdmft.solvers.table import SOLVERS
from hpcdmft.storage.input_file import load_input, write_input_file
from tests.formats.test_triqs import write as write_archive
from tests.support.models import as_lattice, tight_binding, write_hr

HAVE_VELOCITIES = ("wannier90", "tight_binding", "arrays", "bethe")
MESH = [16, 1, 1]
K = np.arange(16) / 16
BAND = -np.cos(2 * np.pi * K)


def lattice_of(kind):
    chain = Hoppings(np.array([[1, 0, 0], [-1, 0, 0]]), np.full((2, 1, 1), -0.5 + 0j))
    geometry = {"kmesh": MESH, "cell": 4 * np.eye(3)}
    Path("hk").write_text("16 1 1\n" + "".join(f"{k} 0 0\n{e:.12f} 0\n" for k, e in zip(K, BAND, strict=True)))
    Path("dos").write_text("-1 0\n-0.5 1\n0.5 1\n1 0\n")
    archive = {"SP": 0, "SO": 0, "symm_op": 0, "use_rotations": 0, "density_required": 0.9, "charge_below": 0}
    archive |= {
        "corr_shells": [{"atom": 1, "sort": 1, "l": 0, "dim": 1, "SO": 0, "irep": 0}],
        "bz_weights": 0 * K + 1 / 16,
    }
    archive |= {"hopping": BAND.reshape(16, 1, 1, 1) + 0j, "proj_mat": np.ones((16, 1, 1, 1, 1), complex)}
    write_archive("triqs", {"dft_input": archive | {"n_orbitals": np.ones((16, 1), int), "rot_mat": [np.eye(1) + 0j]}})
    return {
        "wannier90": {"file": str(write_hr(Path("chain_hr.dat"), chain)), **geometry},
        "hk": {"file": "hk"},
        "triqs": {"file": "triqs"},
        "tight_binding": tight_binding([[1, 0, 0, 1, 1, -0.5]], MESH),
        "arrays": as_lattice(chain, **geometry),
        "dos": {"file": "dos"},
        "bethe": {},
        "anderson": {"levels": [-0.6], "bath_energies": [[-0.5, 0.6]], "bath_couplings": [[0.3, 0.3]]},
    }[kind] | {"kind": kind}


@pytest.mark.parametrize("kind", LATTICES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_works_or_is_refused_before_any_computing(solver, kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    settings = {
        "system": {"beta": 2.0} | ({} if kind == "anderson" else {"electrons": 0.9}),
        "lattice": lattice_of(kind),
        "impurity": {"U": 1.5},
        "solver": {"name": solver, "slices": 8, "sweeps": 12_800, "chains": 2, "warmup": 50, "resolution": 0.5},
        "loop": {"tolerance": 0.005, "average": 2},
    }
    write_input_file(Path("input.h5"), load_input(settings))
    scan = ["scan", "input.h5", "--quiet", "--over", "impurity.U=1.5"]
    spectra = ["--set=spectra.window=[-6,6]", "--set=spectra.points=241", "--set=spectra.path_points=10"]
    transport = ["--set=transport.scattering=0.1", "--set=transport.optics=false"]

    if kind not in HAVE_VELOCITIES:
        assert main(scan + transport) == 2
        assert "has no velocities" in capsys.readouterr().err and not Path("input.scan").exists()
        transport = []
    assert main([*scan, "--set=loop.max_iterations=1"]) == (0 if kind == "anderson" else 3)
    begun = hpcdmft.load(path := "input.scan/impurity.U=1.5.out.h5")
    assert main(scan + spectra + transport) == 0, capsys.readouterr().err

    result = hpcdmft.load(path)
    assert result.converged and result.iterations[0].seconds == begun.iterations[0].seconds
    assert result.spectra.total.min() > -1e-9
    if kind != "anderson":
        assert result.impurities[0].electrons == pytest.approx(0.9, abs=0.02)
    if (kind, solver) not in [("anderson", "hubbard_i"), ("anderson", "hartree_fock")]:  # these have only poles
        assert np.trapezoid(result.spectra.total, result.spectra.omega) == pytest.approx(2, abs=0.1)
    with Path("input.scan/table.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["mu"]) == result.mu and (not transport or float(row["resistivity"]) > 0)
