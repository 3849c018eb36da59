"""The layout of the files, and `run` and `load`."""

import json
import shutil
from dataclasses import fields, is_dataclass
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.greens.matsubara import fermi
from hpcdmft.storage.input_file import load_input, write_input_file
from tests.support.models import DATA, SMALL, SRVO3, deviation, solve, write_toml


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "small.out.h5"
    return path, solve(SMALL, output=path)


def assert_same(a, b):
    assert type(a) is type(b)
    if is_dataclass(a):
        for field in fields(a):
            assert_same(getattr(a, field.name), getattr(b, field.name))
    elif isinstance(a, tuple):
        for pair in zip(a, b, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(a, b)


def test_load_returns_what_run_returned(stored):
    path, result = stored
    assert_same(hpcdmft.load(path), result)
    assert list(path.parent.iterdir()) == [path]


def test_promised_datasets(stored):
    path, result = stored
    with h5py.File(path) as file:
        group, count = file["result"], len(result.matsubara)
        assert [group[name].shape for name in ("mu", "mu_error", "electrons", "converged")] == [()] * 4
        assert group["matsubara"][:2] == pytest.approx([np.pi / 4, 3 * np.pi / 4])
        for name in ("sigma_iw", "g_iw", "sigma_iw_error", "g_iw_error"):
            assert (group["impurity_1"][name].shape, group["impurity_1"][name].dtype) == ((count, 2, 2), complex)
        assert group["impurity_1/nn"][()].trace() == pytest.approx(0.9, abs=0.005)
        assert group["impurity_1/g_tau"][[0, -1], 0, 0].sum() == pytest.approx(-1)
        assert list(file["iterations"]) == [str(i.number) for i in result.iterations]
        assert json.loads(file["settings"][()]) == SMALL


def test_every_dataset_has_units_and_a_description(stored, tmp_path):
    write_input_file(tmp_path / "input.h5", load_input(SRVO3 / "input.toml"))
    for path in (stored[0], tmp_path / "input.h5"):
        with h5py.File(path) as file:
            assert (file.attrs["format_version"], file.attrs["program_version"]) == (2, hpcdmft.__version__)
            names = []
            file.visit(names.append)
            datasets = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
            assert len(datasets) >= 6
            assert all(dataset.attrs["units"] and dataset.attrs["description"] for dataset in datasets)


def test_prepared_input_stands_alone(tmp_path):
    shutil.copytree(SRVO3, tmp_path / "source")
    original = load_input(tmp_path / "source/input.toml")
    write_input_file(tmp_path / "input.h5", original)
    shutil.rmtree(tmp_path / "source")
    assert_same(load_input(tmp_path / "input.h5"), original)


def test_files_that_we_cannot_read_say_why(stored, tmp_path):
    shutil.copy(stored[0], tmp_path / "newer.h5")
    with h5py.File(tmp_path / "newer.h5", "r+") as file:
        file.attrs["format_version"] = 3
    h5py.File(tmp_path / "foreign.h5", "w").close()
    (tmp_path / "cut.h5").write_bytes(stored[0].read_bytes()[:5000])
    write_input_file(tmp_path / "input.h5", load_input(SMALL))
    messages = {
        "newer": "upgrade",
        "foreign": "not an hpcdmft",
        "cut": "damaged",
        "input": "not a result",
        "no": "No such",
    }
    for name, message in messages.items():
        with pytest.raises(hpcdmft.InputError, match=message):
            hpcdmft.load(tmp_path / f"{name}.h5")


def test_load_works_while_h5py_has_the_file_open(stored):
    with h5py.File(stored[0]):
        assert hpcdmft.load(stored[0]).mu == stored[1].mu


def test_run_writes_beside_a_file_and_nowhere_for_a_mapping(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert hpcdmft.run(SMALL).mu == stored[1].mu
    assert not list(tmp_path.iterdir())
    assert (
        hpcdmft.run(str(write_toml(tmp_path / "a.b.toml", SMALL))).mu == hpcdmft.load("a.b.out.h5").mu == stored[1].mu
    )


def test_run_warns_of_an_unconverged_result_and_raises_when_stopped():
    with pytest.warns(UserWarning, match="not converged after 1"):
        assert not hpcdmft.run(SMALL, overrides={"loop.max_iterations": 1}).converged
    with pytest.raises(hpcdmft.Stopped, match="time limit"):
        hpcdmft.run(SMALL, overrides={"solver.sweeps": 10**10}, max_time=0.2)


def test_files_of_format_1_open_whole_and_resume(tmp_path):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    old = hpcdmft.load(tmp_path / "input.out.h5")
    with h5py.File(tmp_path / "input.out.h5") as file:
        for name, dataset in file["result/impurity_1"].items():
            np.testing.assert_array_equal(getattr(old.impurities[0], name), dataset)
    assert load_input(tmp_path / "input.h5").data.up.cell.trace() == 9
    resumed = hpcdmft.run(tmp_path / "input.h5")
    assert resumed.converged
    assert_same(resumed.iterations[:3], old.iterations)


def assert_loaded(group, loaded):
    """Every dataset in the group is an attribute of what was loaded."""
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            site = name.removeprefix("impurity_")
            assert_loaded(item, loaded.impurities[int(site) - 1] if site != name else getattr(loaded, name))
        elif h5py.check_string_dtype(item.dtype) is None:
            np.testing.assert_array_equal(getattr(loaded, name), item)
        else:
            text = item.asstr()[()]
            assert np.all(getattr(loaded, name) == (json.loads(text) if name == "settings" else text))


@pytest.mark.parametrize("name", ["ct_hyb", "nca"])
def test_results_with_spectra_or_a_real_axis_open_whole_and_go_on(tmp_path, name):
    path = shutil.copy(DATA / f"format_1/{name}.out.h5", tmp_path)
    old = hpcdmft.load(path)
    with h5py.File(path) as file:
        assert_loaded(file["result"], old)
        assert_loaded(file["iterations/2"], old.iterations[1])
    resumed = solve(path, {"loop.max_iterations": 100, "loop.average": 3}, Path(path))
    assert resumed.converged and len(resumed.iterations) > len(old.iterations)
    assert_same(resumed.iterations[: len(old.iterations)], old.iterations)


def test_result_from_before_sites_were_rotated_goes_on_in_the_lattices_orbitals(tmp_path):
    path = Path(shutil.copy(DATA / "format_1/sites.out.h5", tmp_path))
    assert not solve(path, {"loop.max_iterations": 2}, path).converged
    assert solve(path, {"loop.max_iterations": 30}, path).converged
    assert main(["post", str(path), "--quiet"]) == 0
    plain = {
        f"impurity.{n}.{key}": value for n in (1, 2) for key, value in (("basis", "lattice"), ("equivalent_to", n))
    }
    resumed, anew = hpcdmft.load(path), solve(path, plain)
    assert (
        deviation(
            *(getattr(resumed.impurities[1], n) for n in ("nn", "nn_error")),
            anew.impurities[1].nn,
            anew.impurities[1].nn_error,
        )
        < 4
    )
    occupied = resumed.spectra.orbitals * fermi(resumed.beta * resumed.spectra.omega)[:, None]
    found = np.trapezoid(occupied, resumed.spectra.omega, axis=0)
    np.testing.assert_allclose(found[:4], resumed.impurities[0].nn.diagonal(), atol=0.01)


def test_run_of_format_1_that_was_killed_resumes_from_its_journal(tmp_path):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    old = hpcdmft.load(path := tmp_path / "killed.out.h5")
    resumed = solve(path, output=path)
    assert (len(old.iterations), old.converged, old.slowest_mode) == (4, False, None)
    assert_same(resumed.iterations[:4], old.iterations)
    assert resumed.converged and resumed.mu == pytest.approx(2.5, abs=0.05 * 3)
    assert resumed.iterations[4].sigma_change < resumed.iterations[0].sigma_change / 3
    assert_same(hpcdmft.load(path), resumed)


def test_run_of_format_2_resumes_among_its_probes(tmp_path):
    path = Path(shutil.copy(DATA / "format_2/probing.out.h5", tmp_path))
    old = hpcdmft.load(path)
    with h5py.File(path) as file:
        assert_loaded(file["result"], old)
    resumed = solve(path, {"loop.max_iterations": 40}, path)
    assert resumed.converged and resumed.iterations[len(old.iterations)].probe
    assert_same(resumed.iterations[: len(old.iterations)], old.iterations)
    assert deviation(resumed.impurities[0].electrons, resumed.impurities[0].electrons_error, 0.9) < 4
