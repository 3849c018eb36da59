"""Tetrahedra beside plain sums for the conductivity of SrVO3: `python -m benchmarks.transport`."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.lattice.kmesh import KMesh
from hpcdmft.lattice.subspace import Frame
from hpcdmft.observables.dressing import Dressing
from hpcdmft.observables.transport.coefficients import Coefficients
from hpcdmft.observables.transport.conductors import Crystal
from hpcdmft.observables.transport.grids import Damping
from hpcdmft.runtime.parallel import Team
from tests.support.models import srvo3_hoppings

BETA, MU, SCATTERING = 40.0, 12.186, 0.005


def conductivity(divisions: int, rule: str, splitting: float = 0.0) -> tuple[float, float]:
    """And its seconds. Any `splitting` makes Sigma a matrix."""
    sigma = np.broadcast_to([0j, splitting, -splitting], (1, 4, 3))
    damping = Damping(
        Dressing(RealMesh(np.arange(4.0) - 1.5), sigma, Frame(np.eye(3)), MU, 2), BETA, SCATTERING, (11.19, 13.75)
    )
    mesh, start = KMesh((divisions,) * 3), time.perf_counter()
    energies = damping.thermal_energies(0.0, rule == "sum")
    functions = Crystal(Team(), srvo3_hoppings(), damping, mesh, rule, mesh).transport_functions(energies, range(1))[0]
    return Coefficients.of(energies, 2 * functions, BETA).conductivity[0, 0], time.perf_counter() - start


if __name__ == "__main__":
    with threadpool_limits(1):
        converged = conductivity(120, "sum")[0]
        print(f"a plain sum on 120^3 gives {converged:.0f} / (Ohm cm)\nrule          mesh    error  seconds")
        cases = [("tetrahedron", n, 0.0) for n in (16, 24, 32, 48)] + [("tetrahedron", 32, 1e-8)]
        for rule, divisions, splitting in cases + [("sum", n, 0.0) for n in (24, 32, 40, 48, 56, 64, 72, 80)]:
            value, seconds = conductivity(divisions, rule, splitting)
            print(
                f"{rule:12} {divisions:5} {value / converged - 1:8.1%} {seconds:8.1f}"
                + "  as a matrix" * bool(splitting),
                flush=True,
            )
