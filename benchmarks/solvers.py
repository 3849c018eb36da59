"""Whole runs of the fast solvers on one core, and their errors against Monte Carlo: `python -m benchmarks.solvers`."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.models import DMFT, EXAMPLES, solve

TARGETS = {"latio3_ipt": 5, "latio3_nca": 60, "bethe_sunca": 300}
REFERENCES = {
    "bethe_half_filled": "bethe",
    "bethe_su6_doped": "bethe_sunca",
    "latio3_doped": "latio3",
    "srvo3_beta10": "srvo3",
}


def whole_runs() -> None:
    print("example          seconds   target")
    for name, target in TARGETS.items():
        with TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "hpcdmft", EXAMPLES / name / "input.toml", "-o", Path(folder, "a.out.h5")]
            start = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
        print(f"{name:16}{time.perf_counter() - start:8.1f} {target:8}")


def errors() -> None:
    """The reference has no spin flips and no pair hopping."""
    print("\nproblem              solver        Im G(i w_0) over the reference   mu less it   seconds")
    for case, example in REFERENCES.items():
        for name in ("sunca", "ipt", "nca", "hubbard_i", "hartree_fock"):
            changes = {"solver.name": name, "impurity.spin_flip": False, "impurity.pair_hopping": False}
            result, reference = solve(EXAMPLES / example / "input.toml", changes), DMFT[case]
            ratio = result.impurities[0].g_iw[0, 0, 0].imag / reference["g_iw_im"][0][0]
            numbers = f"{ratio:30.3f} {result.mu - reference['mu'][0]:12.3f} {result.timings.total:9.1f}"
            print(f"{case:21}{name:14}{numbers}" + "  not converged" * (not result.converged), flush=True)


def sunca_beside_hirsch_fye() -> None:
    print("\nbeta   largest difference of G(i w), and its error, over the largest G")
    for beta, slices, sweeps in ((2, [16, 32], 2_000_000), (16, [80, 112], 200_000)):
        ours, theirs = (
            solve(EXAMPLES / "bethe_sunca/input.toml", {"system.beta": beta} | changes).impurities[0]
            for changes in ({}, {"solver.name": "hirsch_fye", "solver.slices": slices, "solver.sweeps": sweeps})
        )
        scale = np.abs(theirs.g_iw).max()
        print(
            f"{beta:4} {np.abs(ours.g_iw - theirs.g_iw).max() / scale:9.2%} "
            f"{np.abs(theirs.g_iw_error).max() / scale:9.2%}"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        whole_runs()
        errors()
        sunca_beside_hirsch_fye()
