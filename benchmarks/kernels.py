"""The sweep beside dgemm, and the k sums beside their NumPy twins: `python -m benchmarks.kernels`."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from hpcdmft.bench.rates import best_times, sweep_rate
from hpcdmft.kernels import tetrahedra, zone_sum
from hpcdmft.lattice.block import ZoneBlock
from hpcdmft.lattice.kmesh import KMesh
from tests.support.models import srvo3_hoppings
from tests.twins import zone as twin

SWEEP_TARGETS = {40: "40 %", 80: "", 160: "70 %"}


def sweeps() -> None:
    print("Hirsch-Fye, three orbitals, measuring every sweep; 2 N L^3 flops a sweep")
    print("slices   us a sweep   GFlop/s   dgemm   share   target")
    for slices, target in SWEEP_TARGETS.items():
        r = sweep_rate(slices, rounds=60)
        share = r.gflops / r.dgemm_gflops
        print(f"{slices:6} {r.microseconds:12.1f} {r.gflops:9.1f} {r.dgemm_gflops:7.1f} {share:7.1%}   {target}")


def k_sums() -> None:
    mesh = KMesh((20, 20, 20))
    block = ZoneBlock.on_lines(srvo3_hoppings(), mesh, "tetrahedron", range(mesh.lines))
    h, cubes, energies = block.samples.hamiltonians, block.cubes, block.bands.energies
    mu, w = 12.186, np.pi / 10 * np.array([1, 3, 7, 15, 31])
    split = np.diag([0.0, -0.05 - 0.02j, 0.1 - 0.05j]) + 0.02 * (1 - np.eye(3))
    matsubara, real_axis = mu + 1j * w, mu + np.linspace(-0.8, 1.2, 5) + 0.01j

    def shifts(z: np.ndarray) -> np.ndarray:
        return z[:, None, None] * np.eye(3) - split

    def plain(module: object, z: np.ndarray) -> np.ndarray:
        return module.sum_inverses(h, shifts(z))

    def scalar(module: object, z: np.ndarray) -> np.ndarray:
        return np.array([module.band_weights(x - energies, cubes) for x in z])

    def matrix(module: object, z: np.ndarray) -> np.ndarray:
        return np.array([module.matrix_sum(h, shift, cubes) for shift in shifts(z)])

    print("\nk sums for SrVO3 on 20^3 points; ns for a k point and a frequency")
    print(f"{'':42} kernel     twin    ratio   target")
    for name, action, kernel, z, target in (
        ("plain sum, 3 x 3 Sigma", plain, zone_sum, matsubara, 5),
        ("tetrahedra, scalar Sigma, Matsubara axis", scalar, tetrahedra, matsubara, 20),
        ("tetrahedra, 3 x 3 Sigma, Matsubara axis", matrix, tetrahedra, matsubara, 20),
        ("tetrahedra, scalar Sigma, Im z = 0.01", scalar, tetrahedra, real_axis, 20),
        ("tetrahedra, 3 x 3 Sigma, Im z = 0.01", matrix, tetrahedra, real_axis, 20),
    ):
        np.testing.assert_allclose(action(kernel, z), action(twin, z), rtol=1e-3, atol=1e-9)
        times = best_times([partial(action, kernel, z), partial(action, twin, z)], rounds=3)
        ours, theirs = np.array(times) / (mesh.points * len(z)) * 1e9
        print(f"{name:42}{ours:7.0f} {theirs:8.0f} {theirs / ours:8.1f} {target:8}")


if __name__ == "__main__":
    with threadpool_limits(1):
        sweeps()
        k_sums()
