"""The vector that stands for Sigma and mu in the search."""

from dataclasses import replace

import numpy as np
import pytest

from hpcdmft.greens.estimate import Estimate
from hpcdmft.loop.coordinates import Coordinates
from hpcdmft.loop.start import on_both_axes, starting_point
from hpcdmft.runtime.parallel import Team
from tests.support.models import SMALL, cubic, model_of, tight_binding

SETTINGS = SMALL | {
    "system": {"beta": 5.0, "electrons": 3.0},
    "lattice": tight_binding([*cubic([1], 0.2), *cubic([2], 0.1, 0.4), *cubic([3], 0.3, -2.0)], [4] * 3),
    "impurity": [{"orbitals": [1], "U": 3.0}, {"orbitals": [2], "U": 2.0, "double_counting": "none"}],
    "order": {"kind": "ferromagnetic"},
}


@pytest.fixture(params=["hirsch_fye", "nca"])
def problem(request):
    embedding = model_of(SETTINGS, {"solver.name": request.param}).embedding(Team())
    weight, sigmas = np.array([1.0, 2.0]), []
    for sigma in starting_point(embedding)[0]:
        values = sigma.values + Estimate.exact(weight / (embedding.mesh.z - [0.3, -0.5]))
        sigmas.append(replace(sigma, values=values, weight=Estimate.exact(weight)))
    return Coordinates(embedding), on_both_axes(embedding, sigmas)


def test_causal_sigma_and_mu_come_back(problem):
    coordinates, sigmas = problem
    again, mu = coordinates.inputs(coordinates.point(sigmas, 0.7))
    assert mu == pytest.approx(0.7)
    for old, new in zip(sigmas, again, strict=True):
        for name, part in vars(old).items():
            np.testing.assert_allclose(getattr(new, name).value, part.value, atol=1e-9)


def test_drift_of_mu_with_sigma_is_the_last_coordinate_alone(problem):
    coordinates, sigmas = problem
    moved = coordinates.point([sigma.shifted(Estimate.exact(0.4)) for sigma in sigmas], 1.1)
    np.testing.assert_allclose(moved[:-1], coordinates.point(sigmas, 0.7)[:-1], atol=1e-12)


def test_any_point_gives_a_lattice_that_stays_finite(problem):
    coordinates, sigmas = problem
    point = coordinates.point(sigmas, 0.7)
    for sigma in coordinates.inputs(point + 0.1 * np.random.default_rng(1).normal(size=len(point)))[0]:
        assert (sigma.values.value.imag <= coordinates.embedding.mesh.z.imag / 2 + 1e-6).all()
        assert (sigma.real_axis.value.imag <= 1e-6).all()
