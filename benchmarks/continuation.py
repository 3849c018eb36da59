"""The accuracy of the continuations, against known spectra: `python -m benchmarks.continuation`."""

import numpy as np
from threadpoolctl import threadpool_limits

from hpcdmft.continuation.methods import continued
from hpcdmft.runtime.parallel import Team
from tests.support.models import solve
from tests.support.spectra import SPECTRA, continued_back, draw, measures, spectrum

MODELS = {
    "NCA, 0.8 electrons, U = 3, beta = 10": ("nca", 10, 0.8, 3),
    "IPT, half filled, U = 2, beta = 10": ("ipt", 10, 1.0, 2),
    "IPT, 0.9 electrons, U = 2, beta = 40": ("ipt", 40, 0.9, 2),
}


def synthetic() -> None:
    print("beta spectrum   Hubbard bands    A(0)   truth within one band, two")
    for beta in (40, 10):
        for name in SPECTRA:
            found = continued(Team(), [draw(name, beta, seed) for seed in range(10)])
            w, widths = found[0].mesh.nodes, found[0].mesh.widths
            truth = spectrum(name, w)
            errors = np.mean(
                [np.abs(measures(name, w, f.spectrum) / measures(name, w, truth) - 1) for f in found], axis=0
            )
            distances = np.array([np.abs(f.spectrum - truth) / (f.spectrum_error + 1e-300) for f in found])
            within = [np.average((distances < k).mean(axis=0), weights=widths * (truth > 0.02)) for k in (1, 2)]
            peak = "" if name == "insulator" else f"{errors[2]:.1%}"
            print(
                f"{beta:4} {name:10} {errors[:2].max():13.1%} {peak:>7} {within[0]:23.0%} {within[1]:4.0%}", flush=True
            )


def routes() -> None:
    print("\nmodel, route: mean errors of the spectrum (L1), of Im Sigma(0) and of m*/m; noise 2e-4, five draws")
    for title, (name, beta, electrons, u) in MODELS.items():
        settings = {
            "system": {"beta": beta, "electrons": electrons},
            "lattice": {"kind": "bethe"},
            "impurity": {"U": u},
        }
        result = solve(settings | {"spectra": {}}, {"solver.name": name})
        truth, site = result.spectra, result.spectra.impurities[0]
        for route in ("sigma", "dyson"):
            errors = []
            for seed in range(5):
                found = continued_back(settings, result, 2e-4, seed, {"spectra.route": route})
                apart = np.abs(found.total - np.interp(found.omega, truth.omega, truth.total))
                own = found.impurities[0]
                ratios = (
                    own.scattering_rate[0] / site.scattering_rate[0],
                    own.effective_mass[0] / site.effective_mass[0],
                )
                errors.append([np.trapezoid(apart, found.omega) / 2, *np.abs(np.subtract(ratios, 1))])
            print(f"{title:40}{route:6}" + "".join(f"{x:8.0%}" for x in np.mean(errors, axis=0)), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        synthetic()
        routes()
