"""Whole runs on two ranks against an independent continuous-time solver, and the loop's error bars."""

import numpy as np
import pytest

import hpcdmft
from tests.support.models import DMFT, EXAMPLES, SRVO3, deviation, solve, write_toml
from tests.support.processes import PROGRAM, mpirun, run

pytestmark = pytest.mark.slow

HAMILTONIANS = {"srvo3_t2g": SRVO3 / "srvo3_hr.dat", "latio3_cubic_t2g": EXAMPLES / "latio3/latio3_hr.dat.gz"}
EXTRAPOLATIONS = {
    "bethe_half_filled": {"slices": [64, 96], "sweeps": 100_000},
    "bethe_su6_doped": {"slices": [80, 112], "sweeps": 200_000},
    "srvo3_beta10": {"slices": [56, 80], "sweeps": 100_000},
    "latio3_doped": {"slices": [56, 80], "sweeps": 200_000},
}


def converged(name, folder, lattice_changes, solver):
    case = DMFT[name]
    if case["lattice"] == "bethe":
        lattice = {"kind": "bethe", "half_bandwidth": case["half_bandwidth"], "orbitals": case["orbitals"]}
    else:
        lattice = {"kind": "wannier90", "file": str(HAMILTONIANS[case["lattice"]]), **lattice_changes}
    system, impurity = {"beta": case["beta"], "electrons": case["electrons"]}, {"U": case["U"], "J": case["J"]}
    write_toml(folder / "input.toml", {"system": system, "lattice": lattice, "impurity": [impurity], "solver": solver})
    done = run(*mpirun(2), *PROGRAM, "input.toml", cwd=folder, patience=3600)
    assert done.returncode == 0, done.stdout + done.stderr
    return hpcdmft.load(folder / "input.out.h5")


@pytest.mark.parametrize("name", EXTRAPOLATIONS)
def test_default_settings(name, tmp_path):
    case, result = DMFT[name], converged(name, tmp_path, {}, {})
    ratios = result.impurities[0].sigma_iw[:3, 0, 0].imag / np.array(case["sigma_iw_im"])[:, 0]
    print(name, result.settings["solver"]["slices"], len(result.iterations), ratios, result.mu - case["mu"][0])
    np.testing.assert_allclose(ratios, 1, atol=0.05)
    assert result.mu == pytest.approx(case["mu"][0], abs=0.03)
    assert sum(one.impurities[0].sweeps for one in result.iterations) <= 15 * result.settings["solver"]["sweeps"]
    assert not result.warnings


@pytest.mark.parametrize("name", EXTRAPOLATIONS)
def test_extrapolated(name, tmp_path):
    compare(name, converged(name, tmp_path, {"kmesh": [32] * 3, "integration": "sum"}, EXTRAPOLATIONS[name]))


def compare(name, result):
    case, site = DMFT[name], result.impurities[0]
    sigma, sigma_error, g, g_error = (
        x[:3, 0, 0] for x in (site.sigma_iw, site.sigma_iw_error, site.g_iw, site.g_iw_error)
    )
    ours = {
        "mu": (result.mu, result.mu_error),
        "double_occupancy": (site.double_occupancy[0], site.double_occupancy_error[0]),
        "sigma_iw_re": (sigma.real, sigma_error.real),
        "sigma_iw_im": (sigma.imag, sigma_error.imag),
        "g_iw_im": (g.imag, g_error.imag),
    }
    deviations = {key: round(float(deviation(*pair, *np.array(case[key]).T)), 2) for key, pair in ours.items()}
    print(name, len(result.iterations), deviations, "error of G:", g_error.imag.max() / np.abs(g).max())
    assert max(deviations.values()) < 4
    assert g_error.imag.max() < 0.015 * np.abs(g).max()


@pytest.mark.parametrize(
    ("system", "orbitals", "u", "slices"),
    [
        ({"beta": 8, "electrons": 0.9}, 2, 3.0, 24),
        ({"beta": 10, "mu": 0.5}, 1, 2.5, 32),
        ({"beta": 16, "electrons": 1.0}, 1, 2.1, 40),
    ],
    ids=["doped", "fixed mu", "near the Mott crossover"],
)
def test_error_bars_of_the_whole_loop(system, orbitals, u, slices):
    lattice, solver = {"kind": "bethe", "orbitals": orbitals}, {"slices": slices, "sweeps": 20_000}
    settings = {"system": system, "lattice": lattice, "impurity": {"U": u}, "solver": solver}

    def observables(result, suffix=""):
        sigma, pairs = (getattr(result.impurities[0], name + suffix) for name in ("sigma_iw", "double_occupancy"))
        free = getattr(result, ("electrons" if "mu" in system else "mu") + suffix)
        return np.array([sigma[0, 0, 0].imag, sigma[2, 0, 0].imag, pairs[0], *([free] if u != 2.1 else [])])

    long = observables(solve(settings, {"solver.sweeps": 100_000, "loop.average": 20, "loop.max_iterations": 100}))
    runs = [solve(settings, {"solver.seed": seed}) for seed in range(2, 62)]
    within = np.mean([np.abs(observables(r) - long) < observables(r, "_error") for r in runs], axis=0)
    print("within one error bar:", within.round(2))
    np.testing.assert_allclose(within, 0.68, atol=3.3 * np.sqrt(0.68 * 0.32 / len(runs)))


@pytest.mark.parametrize("name", DMFT)
def test_continuous_time(name, tmp_path):
    result = converged(name, tmp_path, {"kmesh": [48] * 3, "integration": "sum"}, {"name": "ct_hyb"})
    compare(name, result)
    assert not result.warnings
