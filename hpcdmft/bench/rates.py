"""The speed of the kernels on one core."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm

from hpcdmft.greens.matsubara import MatsubaraMesh
from hpcdmft.impurity.interaction import kanamori
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.lattice.block import ZoneBlock
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.lattice.kmesh import Integration, KMesh
from hpcdmft.solvers.hirsch_fye.action import SlicedAction, hartree_shift
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem

DGEMM_SIZE = 1000


@dataclass(frozen=True)
class SweepRate:
    """A sweep of three orbitals counts as 2 N L^3 flops; its time includes the measurements."""

    slices: int
    microseconds: float
    gflops: float
    dgemm_gflops: float


@dataclass(frozen=True)
class ZoneRate:
    """For one k point and one frequency, with a matrix Sigma."""

    integration: str
    nanoseconds: float


def best_times(actions: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The shortest time of each. They take turns, so that a busy machine slows them all alike."""
    times = np.empty((rounds, len(actions)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        actions[index]()
        times[turn, index] = time.perf_counter() - start
    return times.min(axis=0).tolist()


def sweep_rate(slices: int, rounds: int) -> SweepRate:
    """For a t2g impurity like that of SrVO3, through the solver's own chain."""
    problem = _t2g_problem()
    sampled = HirschFyeProblem(SlicedAction.discretise(problem, slices, hartree_shift(problem)), problem.symmetry)
    flops = 2 * len(problem.levels) * slices**3
    chain, sweeps = sampled.start_chain(np.random.SeedSequence(1), None), 1 + int(2e9 / flops)
    chain.warm_up(100)
    record = np.zeros((), sampled.record_type)
    a, c = (np.asfortranarray(np.random.default_rng(1).random((DGEMM_SIZE, DGEMM_SIZE))) for _ in range(2))
    sweeping, multiplying = best_times(
        [lambda: chain.sample(sweeps, record), lambda: dgemm(1.0, a, a, 1.0, c, overwrite_c=True)], rounds
    )
    return SweepRate(
        slices, sweeping / sweeps * 1e6, flops * sweeps / sweeping / 1e9, 2e-9 * DGEMM_SIZE**3 / multiplying
    )


def zone_rate(hoppings: Hoppings, integration: Integration, rounds: int) -> ZoneRate:
    mesh = KMesh((16, 16, 16))
    block = ZoneBlock.on_lines(hoppings, mesh, integration, range(mesh.lines))
    z = hoppings.on_site.trace().real / hoppings.orbitals + 0.3j * (2 * np.arange(8) + 1)
    sigma = np.tile(np.diag(np.linspace(0, -0.1 - 0.1j, hoppings.orbitals)), (len(z), 1, 1))

    def sums() -> object:
        if integration == "sum":
            return block.plain_sums(z, sigma, slice(None))
        return list(map(block.tetrahedron_sum, z, sigma))

    return ZoneRate(integration, best_times([sums], rounds)[0] / (mesh.points * len(z)) * 1e9)


def _t2g_problem() -> ImpurityProblem:
    mesh, interaction, ones = MatsubaraMesh(10.0, 256), kanamori(3, 5.55, 1.0), np.ones(6)
    energies, weights = np.array([-0.09, 1.21]), np.array([0.27, 0.403]) ** 2
    hybridisation = (weights / (mesh.z - energies)).sum(axis=1, keepdims=True) * ones
    symmetry = FlavourSymmetry.find(interaction, np.zeros(6, dtype=int))
    return ImpurityProblem(mesh, -1.2 * ones, hybridisation, weights.sum() * ones, interaction, symmetry)
