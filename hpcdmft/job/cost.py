"""Estimates of a job's time and memory, before it runs."""

import os
import time
from collections.abc import Sequence

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.impurity.problem import ImpurityProblem
from hpcdmft.impurity.symmetry import FlavourSymmetry
from hpcdmft.job.model import Model, Zone
from hpcdmft.lattice.block import ZoneBlock
from hpcdmft.lattice.far_field import TERMS
from hpcdmft.lattice.local import EXACT_FREQUENCIES
from hpcdmft.solvers.chains import BINS
from hpcdmft.solvers.hirsch_fye.action import SlicedAction
from hpcdmft.solvers.hirsch_fye.chain import HirschFyeProblem

# A typical loop, counted in iterations with full statistics, and in all.
FULL_ITERATIONS = 7
ALL_ITERATIONS = 10
SUMS_PER_ITERATION = 9
START_SECONDS = 3.0
PYTHON_BYTES = 150e6
LARGEST_TIMED_SLICES = 160


def estimate_seconds(model: Model, rank_counts: Sequence[int]) -> list[float]:
    """Wall times, from timing the kernels for a moment and scaling up to a typical number of iterations."""
    full, every = (FULL_ITERATIONS, ALL_ITERATIONS) if model.needs_loop else (1, 1)
    lattice = _lattice_seconds(model, model.bands, every) if isinstance(model.bands, Zone) else 0.0
    timed = model.largest_u > 0 and model.settings.solver.seconds is None
    per_sweep = len(model.sites) * sum(_sweep_seconds(model, slices) for slices in model.slices) if timed else 0.0
    estimates = []
    for ranks in rank_counts:
        sampling = model.sampling(ranks)
        busy = min(ranks, sampling.chains * len(model.sites) * len(model.slices))
        sweeps = full * (sampling.sweeps or 0) + sampling.chains * (sampling.warmup_after(None) + 30 * every)
        solver = sweeps * per_sweep / busy + full * (sampling.seconds or 0.0)
        estimates.append(START_SECONDS + lattice / ranks + solver)
    return estimates


def _sweep_seconds(model: Model, slices: int) -> float:
    interaction, mesh = model.sites[0].interaction, model.mesh
    ones = np.ones(len(interaction))
    shift = interaction.sum(axis=1) / 2
    symmetry = FlavourSymmetry.find(interaction, np.zeros(len(interaction), dtype=int))
    problem = ImpurityProblem(mesh, -shift, ones / (4 * mesh.z + 4j), ones / 4, interaction, symmetry)
    timed = min(slices, max(LARGEST_TIMED_SLICES, int(model.beta * model.largest_u / 4)))
    sampled = HirschFyeProblem(SlicedAction.discretise(problem, timed, shift), symmetry)
    chain, sweeps = sampled.start_chain(np.random.SeedSequence(0), None), 1 + int(2e9 / sampled.flops_per_sweep)
    chain.warm_up(min(sweeps, 100))
    start = time.perf_counter()
    chain.sample(sweeps, np.zeros((), sampled.record_type))
    return (time.perf_counter() - start) / sweeps * (slices / timed) ** 3


def _lattice_seconds(model: Model, zone: Zone, iterations: int) -> float:
    lines = range(min(zone.mesh.lines, max(1, 20_000 // (zone.mesh.divisions[2] * zone.orbitals**2))))
    block = ZoneBlock(zone.hoppings, zone.mesh, zone.integration, lines)
    z = sum(zone.energy_range) / 2 + 1j
    block.scalar_sum(z)  # the first call diagonalises
    start = time.perf_counter()
    if np.ptp(zone.levels) < 1e-4:  # then Sigma is most likely a multiple of 1
        block.scalar_sum(z)
        near_band = int(np.sum(model.mesh.frequencies < np.ptp(zone.energy_range) / 16))
        sums = TERMS // 2 + near_band * SUMS_PER_ITERATION * iterations
    else:
        block.matrix_sums(z * np.eye(zone.orbitals)[None])
        frequencies = model.mesh.size if zone.integration == "sum" else 2 * EXACT_FREQUENCIES
        sums = frequencies * SUMS_PER_ITERATION * iterations
    return (time.perf_counter() - start) * sums * zone.mesh.lines / len(lines)


def memory_per_rank(model: Model, ranks: int) -> float:
    """Bytes on rank 0, which needs the most: it also holds the jackknife samples."""
    flavours = 2 * model.bands.orbitals
    site_flavours = len(model.sites[0].interaction)
    chain = 8 * 8 * site_flavours * max(model.slices) ** 2
    samples = 16 * 24 * (BINS + 1) * model.mesh.size * flavours
    matrices = 16 * model.mesh.size * (16 * model.bands.orbitals**2 + 12 * flavours * site_flavours)
    zone = 0.0
    if isinstance(model.bands, Zone):
        n1, n2, n3 = model.bands.mesh.divisions
        lines = min(n1 * n2, n1 * n2 // ranks + 1 + (n2 + 1 if model.bands.integration == "tetrahedron" else 0))
        zone = lines * n3 * (16 * 6 * model.bands.orbitals**2 + 200)
    return PYTHON_BYTES + chain + samples + matrices + zone


def check_memory(model: Model, ranks: int) -> None:
    needed, installed = memory_per_rank(model, ranks), os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed > installed:
        raise InputError(
            f"this needs about {needed / 1e9:.0f} GB on one rank, and the machine has {installed / 1e9:.0f} GB. "
            "Use a smaller lattice.kmesh, fewer solver.slices or system.frequencies, or more nodes."
        )
