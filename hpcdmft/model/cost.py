"""Estimates of a job's time and memory, before it runs."""

import time
from collections.abc import Sequence

import numpy as np

from hpcdmft.lattice.block import ZoneBlock
from hpcdmft.lattice.far_field import TERMS
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.samples import KPoints
from hpcdmft.lattice.subspace import CONTOUR_POINTS, thinned_frequencies
from hpcdmft.model.model import Model
from hpcdmft.model.zone import Zone
from hpcdmft.runtime.memory import require_memory

SUMS_PER_ITERATION = 9
START_SECONDS = 3.0
PYTHON_BYTES = 150e6


def estimate_seconds(model: Model, rank_counts: Sequence[int]) -> list[float]:
    """Estimate the wall time on each number of ranks, by timing the kernels and scaling to a typical loop."""
    iterations = model.plan.iterations if model.needs_loop else 1
    lattice = _lattice_seconds(model, model.bands, iterations) if isinstance(model.bands, Zone) else 0.0
    solver = model.plan.seconds(rank_counts)
    return [START_SECONDS + lattice / ranks + own for ranks, own in zip(rank_counts, solver, strict=True)]


def _lattice_seconds(model: Model, zone: Zone, iterations: int) -> float:
    """Time the k sum on a small block of points, and scale it to all the sums of a run on one core."""
    source, points = zone.sources[0], max(1, 20_000 // zone.sample.hamiltonians[0].size)
    if isinstance(source, KPoints):  # any points will do for the timing
        mesh = KMesh((1, 1, min(points, len(source.samples))))
        cubes = mesh.cubes(np.zeros(1, dtype=int), None)[1] if zone.integration == "tetrahedron" else None
        block = ZoneBlock(source.samples[: mesh.points], mesh.points, cubes)
    else:
        lines = range(min(zone.mesh.lines, 1 + points // zone.mesh.divisions[2]))
        block = ZoneBlock.on_lines(source, zone.mesh, zone.integration, lines)
    z, sigma = sum(zone.energy_range) / 2 + 1j, np.zeros((8, zone.orbitals, zone.orbitals), dtype=complex)
    block.scalar_sum(z)  # the first call diagonalises
    blocks = [impurity.blocks for impurity in model.layout.impurities]
    spins = 1 if zone.spinors or all(np.allclose(b.generators[:, ::2], b.generators[:, 1::2]) for b in blocks) else 2
    real = 2 * len(model.plan.real_mesh or ()) * model.plan.loops_on_real_axis
    start = time.perf_counter()
    if zone.is_orthonormal and len(model.correlated) == zone.orbitals and max(map(len, blocks)) == 1:
        block.scalar_sum(z)
        near_band = int(np.sum(model.mesh.frequencies < np.ptp(zone.energy_range) / 16))
        tabulated = model.plan.tabulates_bands and block.cubes is not None
        sums = TERMS // 4 if tabulated else TERMS // 2 + (near_band * SUMS_PER_ITERATION + real // 4) * iterations
    else:
        if block.cubes is None:
            block.plain_sums(np.full(len(sigma), z), sigma, slice(block.own))
        else:
            block.tetrahedron_sum(z, sigma[0])
        frequencies = len(thinned_frequencies(model.mesh.size)) + CONTOUR_POINTS // 2
        sums = (
            spins * (frequencies * SUMS_PER_ITERATION + real) * iterations // (len(sigma) if block.cubes is None else 1)
        )
    return (time.perf_counter() - start) * sums * zone.mesh.points / block.own


def memory_per_rank(model: Model, ranks: int) -> float:
    """Estimate the bytes on rank 0, which needs the most."""
    flavours, site_flavours = model.flavours, max(site.shell.interaction.flavours for site in model.sites)
    matrices = (
        16 * model.mesh.size * (4 * model.full_bands.orbitals**2 + 3 * flavours**2 + 12 * flavours * site_flavours)
    )
    block = 0.0
    if isinstance(zone := model.full_bands, Zone):
        n1, n2, n3 = zone.mesh.divisions
        lines = min(n1 * n2, n1 * n2 // ranks + 1 + (n2 + 1 if zone.integration == "tetrahedron" else 0))
        points = lines * n3 + zone.mesh.points * zone.is_listed
        block = (
            len(zone.sources)
            * points
            * (16 * (6 if zone.sample.is_plain else 10) * zone.sample.hamiltonians[0].size + 200)
        )
    return PYTHON_BYTES + model.plan.bytes() + matrices + block


def check_memory(model: Model, ranks: int) -> None:
    cure = "Use a smaller lattice.kmesh, fewer solver.slices or system.frequencies, or more nodes."
    require_memory(memory_per_rank(model, ranks), "this", cure)
