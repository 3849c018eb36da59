"""Downfolding and upfolding, against the lattice with all its orbitals."""

import numpy as np
import pytest
from scipy.optimize import brentq

from hpcdmft import InputError
from hpcdmft.cli.model_text import model_lines
from tests.support.models import EXAMPLES, model_of, solve

DP = EXAMPLES / "srvo3_dp/input.toml"

# One d band, and a p band far below it.
CHAIN = {
    "system": {"beta": 5.0, "electrons": 2.8},
    "lattice": {
        "kind": "tight_binding",
        "hoppings": [[0, 0, 0, 2, 2, -12.0], [0, 0, 0, 1, 2, 1.5], [1, 0, 0, 1, 2, -1.5], [0, 1, 0, 1, 1, -0.2]],
        "kmesh": [16, 16, 1],
        "integration": "sum",
    },
    "impurity": {"orbitals": [1], "U": 1.5},
    "solver": {"slices": 24, "sweeps": 20_000},
}


@pytest.fixture(scope="module")
def srvo3():
    return model_of(DP, {"lattice.downfold": True})


@pytest.mark.parametrize("direction", [[1, 0, 0], [1, 1, 0], [1, 1, 1], [1, 0.3, 0.6]])
def test_fermi_surface_is_exact_and_the_bands_err_in_second_order(srvo3, direction):
    energy, (full,), (downfolded,) = srvo3.full_bands.fermi_energy, srvo3.full_bands.sources, srvo3.bands.sources

    def error_at(distance):
        """Of the top t2g band, where the true one is so far above the Fermi energy."""

        def band(source, index, step):
            return source.at(step * np.array([direction])).bands().energies[0, index] - energy - distance

        return band(downfolded, 2, brentq(lambda step: band(full, 11, step), 0.01, 0.5, xtol=1e-14))

    assert abs(error_at(0.0)) < 1e-10
    assert error_at(0.04) / error_at(0.02) == pytest.approx(4, rel=0.05)
    assert error_at(-0.02) == pytest.approx(error_at(0.02), rel=0.1)


def test_interaction_is_rescaled_by_the_square_of_the_weight_and_both_are_printed(srvo3):
    (impurity,) = srvo3.layout.impurities
    assert srvo3.frozen_electrons == 18
    assert impurity.interaction.matrix[0, 1] / 6.0 == pytest.approx(0.54, abs=0.01)
    np.testing.assert_allclose(impurity.weights**2 * 6.0, impurity.interaction.matrix[0, 1], rtol=1e-4)
    assert f"from 6 to {impurity.interaction.matrix[0, 1]:.4g} eV" in "\n".join(model_lines(srvo3))


def test_upfolded_self_energy_is_close_to_that_of_the_full_model():
    """The two differ by the p band's share of the d orbital, which is a few per cent."""
    full, downfolded = solve(CHAIN), solve(CHAIN, {"lattice.downfold": True})
    upfolded, site = downfolded.impurities[0].upfolded_sigma_iw[:3, 0, 0], full.impurities[0]
    assert downfolded.converged
    assert downfolded.electrons == pytest.approx(2.8)
    np.testing.assert_allclose(upfolded.imag, site.sigma_iw[:3, 0, 0].imag, rtol=0.08)
    level = site.sigma_iw[:3, 0, 0].real - site.double_counting[0] - full.mu
    np.testing.assert_allclose(upfolded.real - downfolded.downfolding.upfolded_mu, level, atol=0.03)


def test_without_interaction_upfolding_shifts_nothing():
    result = solve(CHAIN, {"lattice.downfold": True, "impurity.U": 0})
    assert result.downfolding.level_shift == pytest.approx(0, abs=1e-6)
    assert result.downfolding.upfolded_mu == pytest.approx(solve(CHAIN, {"impurity.U": 0}).mu, abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"impurity.orbitals": [1, 2]}, "every orbital is correlated"), ({"impurity.orbitals": [2]}, "cross the Fermi")],
)
def test_what_cannot_be_downfolded_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        model_of(CHAIN, {"lattice.downfold": True} | changes)
