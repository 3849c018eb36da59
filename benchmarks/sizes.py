"""Time and memory of reading and of k sums, up to ten times the usual size: `python -m benchmarks.sizes`."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hpcdmft.bench.rates import best_times
from hpcdmft.formats.wannier90 import read_wannier90
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.zone import ZoneLattice
from hpcdmft.runtime.parallel import Team
from tests.support.models import random_sigma, srvo3_hoppings

ORBITALS = 30


def write_wannier90(folder: Path, reach: int) -> Path:
    """An _hr.dat and a _wsvec.dat in Wannier90's own format, with (2 reach + 1)^3 lattice vectors."""
    vectors = np.indices([2 * reach + 1] * 3).reshape(3, -1).T - reach
    matrices = np.random.default_rng(1).normal(size=(len(vectors), ORBITALS, ORBITALS))
    matrices += matrices[::-1].swapaxes(1, 2).copy()
    r, n, m = np.indices(matrices.shape).reshape(3, -1)
    indices, path = np.column_stack([vectors[r], m + 1, n + 1]), folder / f"size{reach}_hr.dat"
    header = f"a benchmark\n{ORBITALS}\n{len(vectors)}\n" + "    1" * len(vectors)
    np.savetxt(
        path,
        np.column_stack([indices, matrices[r, m, n]]),
        "%5d" * 5 + "%12.6f    0.000000",
        header=header,
        comments="",
    )
    np.savetxt(folder / f"size{reach}_wsvec.dat", indices, "%5d" * 5 + "\n    1\n    0    0    0", header="#")
    return path


def k_sum(divisions: int, integration: str) -> object:
    lattice = ZoneLattice(Team(), srvo3_hoppings(), KMesh((divisions,) * 3), integration)
    return lattice.green(12.2 + 0.3j * np.arange(1, 5), random_sigma(3, 4, 1))


def report(title: str, unit: str, sizes: list[float], actions: list[Callable[[], object]]) -> None:
    peaks = []
    for action in actions:
        tracemalloc.start()
        action()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    times = best_times(actions, rounds=2)
    print(f"\n{title}\n{unit:>12}   seconds   peak MB   time and memory for each, over the smallest's")
    for size, seconds, peak in zip(sizes, times, peaks, strict=True):
        growth = size / sizes[0]
        print(
            f"{size:12.0f} {seconds:9.2f} {peak:9.0f} {seconds / times[0] / growth:8.2f} "
            f"{peak / peaks[0] / growth:6.2f}"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [write_wannier90(Path(folder), reach) for reach in (2, 4, 6)]
        megabytes = [path.stat().st_size / 1e6 for path in paths]
        report(
            "Reading an _hr.dat and its _wsvec.dat",
            "MB of H(R)",
            megabytes,
            [partial(read_wannier90, p) for p in paths],
        )
    for integration in ("sum", "tetrahedron"):
        actions = [partial(k_sum, divisions, integration) for divisions in (24, 40, 64)]
        report(f"H(k), its bands, and G at four frequencies: {integration}", "k points", [24**3, 40**3, 64**3], actions)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
