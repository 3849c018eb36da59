"""These run on every rank of `mpirun -n 2 pytest --only-mpi`."""

import warnings

import numpy as np
import pytest

import hpcdmft
from hpcdmft.lattice import zone
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.samples import KPoints, Samples
from hpcdmft.runtime import parallel
from tests.support.models import SMALL, as_lattice, random_hoppings, random_sigma, solve

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def comm():
    return parallel.world()


@pytest.mark.parametrize("divisions", [(5, 3, 4), (1, 1, 1)], ids=["uneven blocks", "more ranks than points"])
@pytest.mark.parametrize("integration", ["sum", "tetrahedron"])
@pytest.mark.parametrize("listed", [False, True], ids=["hoppings", "listed, with overlaps"])
def test_spread_k_sums_equal_the_serial_ones(comm, integration, divisions, listed, monkeypatch):
    source = random_hoppings(3, 1)
    if listed:
        monkeypatch.setattr(zone, "ELEMENTS_IN_A_PIECE", 100)
        h = source.at(np.indices(divisions).reshape(3, -1).T / divisions).hamiltonians
        source = KPoints(Samples(h, np.eye(3) + 0.1 * h @ h), np.array(divisions))

    def greens(team):
        lattice, z = zone.ZoneLattice(team, source, KMesh(divisions), integration), np.array([0.05j, 3j])
        found = [lattice.green(z, sigma) for sigma in (random_sigma(3, 2, 1), np.zeros((2, 3, 3), dtype=complex))]
        return np.concatenate([part.ravel() for green in found for part in green])

    np.testing.assert_allclose(parallel.lead(comm, greens), greens(parallel.Team()), rtol=0, atol=1e-11)


@pytest.mark.parametrize(("name", "chains"), [("hirsch_fye", 1), ("hirsch_fye", 3), ("hirsch_fye", 100), ("ct_hyb", 3)])
def test_every_rank_gets_the_serial_result(comm, name, chains):
    changes = {"solver.name": name, "solver.sweeps": 64_000 if name == "ct_hyb" else 6400}
    changes |= {"solver.chains": chains, "solver.slices": [12, 16], "solver.warmup": 30}
    spread, serial = hpcdmft.run(SMALL, comm, overrides=changes), solve(SMALL, changes)
    assert spread.iterations[0].ranks == comm.size
    np.testing.assert_allclose(spread.impurities[0].sigma_iw, serial.impurities[0].sigma_iw, rtol=0, atol=1e-8)


def test_ranks_can_run_jobs_of_their_own(comm):
    with parallel.subgroup(comm, lambda rank, size: rank) as (alone, _):
        result = hpcdmft.run(SMALL, alone, overrides={"system.electrons": 0.9 - 0.01 * comm.rank})
    assert result.electrons == pytest.approx(0.9 - 0.01 * comm.rank)


def test_every_rank_raises_and_the_communicator_stays_usable(comm):
    with pytest.raises(hpcdmft.InputError, match="Did you mean"):
        hpcdmft.run(SMALL, comm, overrides={"system.bet": 1})
    with pytest.raises(hpcdmft.Stopped):
        hpcdmft.run(SMALL, comm, overrides={"solver.sweeps": 10**10}, max_time=0.3 if comm.rank else None)
    assert hpcdmft.run(SMALL, comm, overrides={"solver.seconds": 0.1, "loop.tolerance": 1}).converged


@pytest.mark.parametrize("name", ["ipt", "nca", "sunca", "hubbard_i", "hartree_fock"])
def test_fast_solvers_do_not_depend_on_the_ranks(comm, name):
    lattice = {
        "kind": "tight_binding",
        "hoppings": [[1, 0, 0, 1, 1, -0.3], [0, 1, 0, 1, 1, -0.2]],
        "kmesh": [12, 12, 1],
    }
    settings = SMALL | {"lattice": lattice | {"integration": "tetrahedron"}, "solver": {"name": name}}
    with warnings.catch_warnings(action="ignore"):
        spread = hpcdmft.run(settings, comm, overrides={"system.beta": 2.0})
    serial = solve(settings, {"system.beta": 2.0})
    np.testing.assert_allclose(spread.impurities[0].sigma_iw, serial.impurities[0].sigma_iw, rtol=0, atol=1e-6)


def test_spectra_and_transport_do_not_depend_on_the_ranks(comm):
    lattice = as_lattice(random_hoppings(2, 1), kmesh=[4, 3, 3], cell=4 * np.eye(3))
    settings = SMALL | {
        "lattice": lattice,
        "spectra": {"cuts": [], "path_points": 9},
        "transport": {"kmesh": [5, 4, 3]},
    }
    with warnings.catch_warnings(action="ignore"):
        spread = hpcdmft.run(settings, comm)
    serial = solve(settings)
    for part, name in (("spectra", "total"), ("spectra", "total_error"), ("transport", "conductivity")):
        ours, theirs = (getattr(getattr(result, part), name) for result in (spread, serial))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-4 * np.abs(theirs).max())
    np.testing.assert_allclose(spread.spectra.path.spectral_function, serial.spectra.path.spectral_function, rtol=1e-3)
