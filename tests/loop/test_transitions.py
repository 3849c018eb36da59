"""The loop near phase transitions. The Neel state's numbers are from DMFT by exact diagonalisation."""

import numpy as np
import pytest

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.storage.scan_table import read_scan_table
from tests.support.models import EXAMPLES, deviation, solve, write_toml

NEEL = {
    "system": {"beta": 9.5, "electrons": 1.0},
    "lattice": {"kind": "bethe"},
    "impurity": [{"U": 2.0}],
    "order": {"kind": "antiferromagnetic"},
    "solver": {"name": "ct_hyb"},
}
MOMENTS = {9.0: 0.0, 9.5: 0.0, 10.5: 0.367, 11.0: 0.485, 12.0: 0.614}
GROWTHS = {9.0: 0.887, 9.5: 0.945}
MOTT = NEEL | {"order": {}, "solver": {"name": "ct_hyb", "sweeps": 200_000}}
MEAN_FIELD = NEEL | {"solver": {"name": "hartree_fock"}}
BAND, STATES = np.cos(angles := np.pi * (np.arange(400) + 0.5) / 400), 2 * np.sin(angles) ** 2 / 400


def moment(result):
    return result.impurities[0].magnetisation, result.impurities[0].magnetisation_error


def pairs(result):
    return result.impurities[0].double_occupancy[0], result.impurities[0].double_occupancy_error[0]


def test_there_is_no_moment_five_per_cent_above_the_neel_temperature():
    result = solve(NEEL)
    assert result.converged and not result.warnings
    assert deviation(*moment(result), 0.0) < 4 and moment(result)[1] < 0.03
    assert deviation(result.slowest_mode, result.slowest_mode_error, GROWTHS[9.5]) < 3
    assert result.slowest_mode_error < 0.02


def test_moment_below_the_neel_temperature_holds_with_little_sampling():
    result = solve(NEEL, {"system.beta": 11.0, "solver.sweeps": 200_000})
    assert result.converged
    assert deviation(*moment(result), MOMENTS[11.0]) < 4


def test_run_at_the_neel_temperature_says_that_it_cannot_tell(tmp_path, capsys):
    path = write_toml(tmp_path / "input.toml", NEEL)
    assert main([str(path), "--set", "system.beta=10", "--set", "solver.sweeps=50000"]) == 3
    shown = capsys.readouterr()
    assert "near a transition" in shown.err and "times as much" in shown.err
    assert "order parameter" in shown.out and "response not known" in shown.out


def test_packaged_antiferromagnet_has_no_moment_when_hot():
    result = solve(EXAMPLES / "antiferromagnet/input.toml", {"system.beta": 8.0})
    assert result.converged
    assert deviation(*moment(result), 0.0) < 4


def test_ghost_of_the_metal_is_passed():
    """Just beyond the metal's end the loop lingers where it was. The numbers are those of a long average."""
    result = solve(MOTT, {"system.beta": 50.0, "impurity.U": 2.42})
    assert result.converged
    assert deviation(*pairs(result), 0.02625, 0.00005) < 4
    assert result.impurities[0].quasiparticle_weight[0] < 0.02


@pytest.mark.parametrize("kind", ["ferromagnetic", "antiferromagnetic"])
def test_slowest_mode_of_a_mean_field_paramagnet_is_u_times_the_free_susceptibility(kind):
    beta, u = 40.0, 1.45 if kind == "ferromagnetic" else 0.3
    kernel = (
        beta / (2 * np.cosh(beta * BAND / 2)) ** 2 if kind == "ferromagnetic" else np.tanh(beta * BAND / 2) / (2 * BAND)
    )
    result = solve(MEAN_FIELD, {"order.kind": kind, "system.beta": beta, "impurity.U": u})
    assert result.converged and len(result.iterations) < 25
    assert abs(moment(result)[0]) < 1e-4
    assert deviation(result.slowest_mode, result.slowest_mode_error + 1e-4, u * STATES @ kernel) < 3
    assert result.slowest_mode_error < 0.01


def test_unstable_paramagnet_orders_without_a_starting_field():
    seeded, bare = (solve(MEAN_FIELD, {"impurity.U": 1.0, "order.start_field": field}) for field in (0.5, 1e-9))
    assert bare.converged and bare.slowest_mode < 1
    assert moment(bare)[0] == pytest.approx(moment(seeded)[0], abs=1e-3) and moment(bare)[0] > 0.5


def test_followed_scan_gives_an_ordered_start_no_field_and_plots_the_slowest_mode(tmp_path, monkeypatch):
    """In a field that reverses, a ferromagnet stays as it was until the field is strong enough."""
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "input.toml", MEAN_FIELD | {"order": {"kind": "ferromagnetic"}})
    for way, sign in (("up", -1), ("down", 1)):
        assert (
            main(
                ["scan", "input.toml", "--over", "system.magnetic_field=-6000,-50,50,6000", "--follow", way, "--quiet"]
            )
            == 0
        )
        table = read_scan_table(tmp_path / f"input.scan/table_{way}.h5")[1]
        by_field = dict(zip(table["system.magnetic_field"], np.sign(table["impurity_1.magnetisation"]), strict=True))
        assert by_field == {-6000: -1, -50: sign, 50: sign, 6000: 1}
        assert (table["slowest_mode"] < 1).all()
    assert main(["report", "input.scan"]) == 0
    assert "continuous transition" in next(tmp_path.rglob("*.html")).read_text()


def test_start_from_another_u_keeps_a_half_filled_band_symmetric(tmp_path):
    solve(MOTT, {"solver.name": "ipt", "impurity.U": 4.0}, tmp_path / "a.out.h5")
    result = solve(MOTT, {"solver.name": "ipt", "impurity.U": 3.4}, start_from=tmp_path / "a.out.h5")
    assert result.iterations[0].mu == pytest.approx(1.7, abs=1e-6)


@pytest.mark.slow
def test_neel_table_over_seeds():
    ordered = []
    for beta, exact in MOMENTS.items():
        found = [solve(NEEL, {"system.beta": beta, "solver.seed": seed}) for seed in range(1, 11)]
        good = [result for result in found if result.converged and moment(result)[1] < 0.03]
        errors_off = [deviation(*moment(result), exact) for result in good]
        print(beta, len(good), np.round(errors_off, 1), np.mean([moment(result) for result in good], axis=0))
        assert len(good) >= 9 and max(errors_off) < 4
        ordered += errors_off * (exact > 0)
        for result in good if beta in GROWTHS else ():
            assert deviation(result.slowest_mode, result.slowest_mode_error, GROWTHS[beta]) < 3
            assert result.slowest_mode_error < 0.02
    assert 0.5 <= np.mean(np.array(ordered) < 1) <= 0.85


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "exact", "solver"), [(10.0, 0.07, "ct_hyb"), (9.5, 0.0, "hirsch_fye")])
def test_run_beside_the_neel_temperature_is_right_or_says_that_it_cannot_tell(beta, exact, solver):
    result = solve(NEEL, {"system.beta": beta, "solver.name": solver})
    if result.converged:
        assert deviation(abs(moment(result)[0]), moment(result)[1], exact) < 3
    else:
        assert "near a transition" in result.warnings[-1]


@pytest.mark.slow
def test_metal_and_insulator_coexist_and_stay_where_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_toml(tmp_path / "input.toml", MOTT | {"system": {"beta": 100.0, "electrons": 1.0}})
    found = {}
    for way in ("up", "down"):
        assert main(["scan", "input.toml", "--over", "impurity.U=2.2,2.45,2.8", "--follow", way, "--quiet"]) == 0
        table = read_scan_table(tmp_path / f"input.scan/table_{way}.h5")[1]
        for u, name in zip(table["impurity.U"], table["file"], strict=True):
            path = tmp_path / "input.scan" / name
            found[way, u] = result = hpcdmft.load(path)
            longer = solve(path, {"loop.average": 34, "loop.max_iterations": len(result.iterations) + 30}, path)
            print(way, u, pairs(result), pairs(longer), result.slowest_mode)
            assert deviation(*pairs(result), *pairs(longer)) < 4
    assert [found["up", u].mu_in_gap for u in (2.2, 2.45, 2.8)] == [False, False, True]
    assert [found["down", u].mu_in_gap for u in (2.2, 2.45, 2.8)] == [False, True, True]
    for u in (2.2, 2.8):
        assert deviation(*pairs(found["up", u]), *pairs(found["down", u])) < 4
