"""`post`, `report` and `continue`, as a user types them."""

import re
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hpcdmft
from hpcdmft.cli.main import main
from hpcdmft.errors import InputError
from hpcdmft.formats.green import read_green
from hpcdmft.job import post
from hpcdmft.storage.output import claiming
from tests.continuation.test_continuation import POINTS, poles
from tests.support.models import DATA, SMALL, solve, tight_binding, write_toml
from tests.support.spectra import draw, spectrum

SQUARE = SMALL | {"lattice": tight_binding([[1, 0, 0, 1, 1, -0.3], [0, 1, 0, 1, 1, -0.3]], [16, 16, 1])}
AWKWARD = "_<script>alert(1)<b> $x^$ & é漢"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def converged(tmp_path_factory):
    solve(SQUARE, None, path := tmp_path_factory.mktemp("run") / "plain.out.h5")
    return path


@pytest.fixture(scope="module")
def finished(converged):
    path = shutil.copy(converged, converged.with_name("full.out.h5"))
    assert main(["post", str(path), "--quiet"]) == 0
    return path


def test_post_adds_the_datasets_of_the_contract_and_keeps_the_loop(converged, finished):
    before, after = hpcdmft.load(converged), hpcdmft.load(finished)
    np.testing.assert_array_equal(after.impurities[0].sigma_iw, before.impurities[0].sigma_iw)
    with h5py.File(finished) as file:
        assert file["result/spectra/total"].shape == file["result/spectra/omega"].shape
        for name, units in (
            ("conductivity", "1/(Ohm cm)"),
            ("thermopower", "microvolt/K"),
            ("thermal_conductivity", "W/(m K)"),
        ):
            assert (file[f"result/transport/{name}"].shape, file[f"result/transport/{name}"].attrs["units"]) == (
                (3, 3),
                units,
            )


def test_tables_in_the_input_give_what_post_gives_and_repeat_nothing(converged, finished, monkeypatch):
    asked, path = SQUARE | {"transport": {}}, Path(shutil.copy(converged, "a.out.h5"))
    np.testing.assert_array_equal(solve(asked, None, path).spectra.total, hpcdmft.load(finished).spectra.total)
    monkeypatch.setattr(post, "post_processed", None)
    assert solve(asked, None, path).transport and solve(SQUARE, None, path).transport


def test_post_never_endangers_the_result(converged, monkeypatch, capsys):
    path = Path(shutil.copy(converged, "a.out.h5"))
    assert (
        main(["post", "a.out.h5", "--set", "impurity.U=3"])
        == main(["post", "a.out.h5", "--set", "spectra.metod=svd"])
        == 2
    )
    with claiming(path):
        assert main(["post", "a.out.h5"]) == 2
    monkeypatch.setattr(post, "transport_of", None)
    assert main(["post", "a.out.h5"]) == 1
    assert path.read_bytes() == converged.read_bytes() and list(Path().iterdir()) == [path]
    assert "Did you mean method" in capsys.readouterr().err


def test_another_result_can_be_the_default_model(converged):
    solve(SQUARE, {"solver.name": "nca"}, Path("nca.out.h5"))
    shutil.copy(converged, "a.out.h5")
    assert main(["post", "a.out.h5", "--set=spectra.method=svd", "--set=spectra.default_model=nca.out.h5"]) == 0
    spectra = hpcdmft.load("a.out.h5").spectra
    assert spectra.method == "svd, of Sigma" and spectra.impurities[0].sigma.imag.max() < 1e-9


def test_first_format_gets_spectra_and_a_report():
    shutil.copy(DATA / "format_1/input.out.h5", "old.out.h5")
    assert main(["post", "old.out.h5"]) == main(["report", "old.out.h5"]) == 0


def test_export_has_everything(finished):
    assert main(["export", str(finished), "out"]) == 0
    result = hpcdmft.load(finished)
    np.testing.assert_allclose(np.loadtxt("out/spectra.dat")[:, 1], result.spectra.total, rtol=1e-9)
    np.testing.assert_allclose(np.loadtxt("out/transport.dat")[:, 2], result.transport.conductivity.ravel(), rtol=1e-9)
    assert np.loadtxt("out/spectral_function.dat").shape == (result.spectra.path.spectral_function.size, 3)
    assert {"bands.dat", "fermi_surface.dat", "optics.dat", "impurity_1_sigma_w.dat"} <= {
        p.name for p in Path("out").iterdir()
    }


def test_report_overlays_results_stands_alone_and_keeps_text_as_text(finished):
    shutil.copy(finished, name := AWKWARD + ".out.h5")
    solve(SQUARE, {"loop.max_iterations": 1, "solver.name": "nca"}, Path("early.out.h5"))
    Path("pes.csv").write_text("E;I\n-2,0;1\n-1,0;3\n0,0;2\n")
    assert main(["report", name, "early.out.h5", "-o", "r.html", "--measured", "pes.csv", "--figures", "figures"]) == 0
    page = Path("r.html").read_text()
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert page.index("Converged:") < page.index("Not converged:") < page.index("<h2>")
    assert all(target.startswith("data:") for target in re.findall('(?:src|href)="([^"]*)', page))
    assert {"spectral_function_1.pdf", "spectrum.png"} <= {path.name for path in Path("figures").iterdir()}


def test_report_replaces_only_a_report(converged):
    Path("notes.html").write_text("mine")
    assert main(["report", str(converged), "-o", "notes.html"]) == 2
    assert Path("notes.html").read_text() == "mine"


def test_scan_over_temperature_gives_transport_as_a_table_and_plots():
    write_toml(Path("input.toml"), SMALL | {"solver": {"name": "ipt"}, "transport": {"optics": False}})
    assert main(["scan", "input.toml", "--over", "system.beta=10,20", "--quiet"]) == 0
    assert main(["report", "input.scan", "--figures", "f"]) == 0
    with h5py.File("input.scan/table.h5") as file:
        hot, cold = file["table/resistivity"]
    assert hot > 2 * cold
    assert Path("f/scan_thermopower.png").exists() and "2 of 2 points" in Path("input.scan/report.html").read_text()


@pytest.mark.system
@pytest.mark.parametrize("width", [1300, 500])
def test_report_loads_in_a_browser_and_fits_its_window(finished, width):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no Chromium")
    assert main(["report", str(finished), "-o", "r.html", "--title", AWKWARD]) == 0
    probe = """<script>onload = () => { const root = document.documentElement, all = [...document.images];
        document.title = [all.length, all.filter(i => i.naturalWidth).length, root.scrollWidth <= root.clientWidth]; }
        </script>"""
    Path("probe.html").write_text(Path("r.html").read_text() + probe)
    options = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--window-size={width},900",
        "--dump-dom",
    ]
    command = [browser, *options, f"--user-data-dir={Path.cwd() / 'profile'}", Path("probe.html").resolve().as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    count, loaded, fits = re.search("<title>(.*?)</title>", page)[1].split(",")
    assert int(count) == int(loaded) > 15 and fits == "true"


def test_continue_reads_times_in_either_sign():
    data = draw("metal", 40, 1).data
    np.savetxt("g.dat", np.column_stack([data.points, -data.values, np.linalg.norm(data.noise, axis=0)]))
    assert main(["continue", "g.dat"]) == 0
    w, found, error, _ = np.loadtxt("g.spectrum.dat").T
    assert np.trapezoid(np.abs(found - spectrum("metal", w)), w) < 0.15 and error.any()


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_continue_reads_frequencies(noise):
    values = poles(1j * POINTS) + noise * np.random.default_rng(1).normal(size=(200, 2)) @ [1, 1j]
    np.savetxt("g.dat", np.column_stack([POINTS, values.real, values.imag]), "%.16e")
    assert main(["continue", "g.dat", *(["--error", "1e-4"] * bool(noise))]) == 0
    w, found, *_ = np.loadtxt("g.spectrum.dat").T
    assert np.trapezoid(np.abs(found + poles(w).imag / np.pi), w) < (0.25 if noise else 1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(t, -0.5) for t in range(9)], "has no errors"),
        ([(t, -0.5 / (1 + t), 0.01) for t in range(9)], "Give --beta"),
        ([(t + 2, 0, -1) for t in range(9)], "neither times"),
        ([(2 * t + 1, 0, 1) for t in range(9)], "not negative"),
        ([(t, -0.5, 1, 2, 3) for t in range(9)], "--columns"),
    ],
)
def test_continue_names_what_is_wrong(rows, message, capsys):
    np.savetxt("g.dat", rows)
    assert main(["continue", "g.dat"]) == 2
    assert message in capsys.readouterr().err


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 100), st.sampled_from(["", "0", "-", "nan", "1e99", " 7 ", "\n", ","]), st.integers(0, 6))
def test_mutated_green_function_is_read_or_refused(position, insert, cut):
    text = "".join(f"{t / 2} {-0.5 + 0.01 * t * (8 - t):.2f} 0.01\n" for t in range(9))
    Path("g.dat").write_text(text[:position] + insert + text[position + cut :])
    try:
        data, _ = read_green(Path("g.dat"), None, None, None)
    except InputError as error:
        assert "g.dat" in str(error)
    else:
        assert np.isfinite(data.values).all() and data.beta > 0


def test_first_row_without_its_energy_is_not_taken_for_a_heading(finished, capsys):
    Path("pes.csv").write_text("energy;intensity\n;2.5\n-1.0;3.5\n0.0;1.5\n")
    assert main(["report", str(finished), "--measured", "pes.csv"]) == 2
    assert "line 2" in capsys.readouterr().err


def test_transport_from_hot_monte_carlo_data_is_warned_of():
    hot = solve(SMALL | {"transport": {"optics": False}}, {"system.beta": 2.0})
    assert "Compare with a solver on the real axis" in " ".join(hot.transport.warnings)
    assert "too high for Z" in " ".join(hot.spectra.warnings)


def test_export_names_what_an_earlier_export_left(converged, finished, capsys):
    assert main(["export", str(finished), "columns"]) == 0
    Path("columns/notes.dat").write_text("1 2\n")
    assert "left from" not in capsys.readouterr().err
    assert main(["export", str(converged), "columns"]) == 0
    complaint = capsys.readouterr().err
    assert "spectra.dat" in complaint
    assert "notes.dat" not in complaint


def test_continue_says_when_a_sharp_pole_is_lost(capsys):
    z = 1j * (2 * np.arange(400) + 1) * np.pi / 20
    g = 0.6 / (z + 0.5j) + 0.4 / (z - 2.5)
    np.savetxt("g.dat", np.column_stack([z.imag, g.real, g.imag]))
    assert main(["continue", "g.dat"]) == 0
    assert "too sharp for the mesh" in capsys.readouterr().err
