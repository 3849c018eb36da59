"""The manual cannot drift from the program."""

import re
import tomllib

import pytest

import hpcdmft
from hpcdmft.cli.arguments import COMMANDS
from hpcdmft.settings import TABLES
from hpcdmft.settings.lattices import LATTICES, ZoneTable
from hpcdmft.settings.parsing import checked
from hpcdmft.storage import quantities, schema
from tests.support.models import DMFT, ROOT
from tests.support.pages import blocks_of, follow
from tests.support.processes import mpirun

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def settings_reference():
    sections = {"`[system]`": TABLES["system"], "`[lattice]` with k points": ZoneTable}
    sections |= {f'`[lattice]` with `kind = "{kind}"`': table for kind, table in LATTICES.items()}
    sections |= {"`[[impurity]]`": TABLES["impurity"]}
    sections |= {f"`[{name}]`": table for name, table in TABLES.items() if name not in ("system", "impurity")}
    lines = []
    for title, table in sections.items():
        lines += [f"## {title}", "", "| key | meaning |", "| --- | --- |"]
        shared = ZoneTable.model_fields if table is not ZoneTable and issubclass(table, ZoneTable) else {}
        for key, field in table.model_fields.items():
            default = str(field.default[0] if isinstance(field.default, list) else field.default).lower()
            note = ". Required" if field.is_required() else "" if field.default is None else f". Default: {default}"
            lines += [f"| `{key}` | {field.description}{note} |"] * (
                (key != "kind" or "order" in title) and key not in shared
            )
        lines.append("")
    return "\n".join(lines)


def test_settings_page_has_the_settings_as_defined():
    assert settings_reference() in (ROOT / "docs/settings.md").read_text(), "it should hold:\n" + settings_reference()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_settings_shown_in_the_manual_are_valid(page):
    least = {"system": {"beta": 1, "electrons": 1}, "lattice": {"kind": "bethe"}, "impurity": {"U": 1}}
    for shown in re.findall(r"(?s)```toml\n(.*?)```", page.read_text()):
        assert checked(least | tomllib.loads(shown), page.name).impurity


def test_output_page_names_every_dataset():
    page = (ROOT / "docs/output.md").read_text()
    names = {*quantities.INPUT, *quantities.RESULT, *quantities.ITERATION}
    assert not {name for name in names if not re.search(rf"[`/]{name}`", page)}


@pytest.mark.parametrize("group", ["spectra", "transport"])
def test_pages_of_spectra_and_transport_name_their_datasets(group):
    page = (ROOT / f"docs/{group}.md").read_text()
    assert not {name for name in schema.RESULT.groups[group].registry if not re.search(rf"[`/]{name}`", page)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert re.search(rf"(?im)^#+ {anchor.replace('-', '[ -]')}$", path.read_text()), anchor


def test_every_command_and_page_is_listed():
    assert not [name for name in COMMANDS if f"`hpcdmft {name}" not in (ROOT / "docs/input.md").read_text()]
    assert not [page for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()]


def test_tutorial_and_python_snippets_run(tmp_path):
    mpirun(2)  # skips if there is none
    snippets = [
        block for page in PAGES for block in blocks_of(page) if block[0] == "python" and page.stem != "tutorial"
    ]
    follow(blocks_of(ROOT / "docs/tutorial.md") + snippets, tmp_path)
    result = hpcdmft.load(tmp_path / "tutorial/input.out.h5")
    assert result.mu == pytest.approx(DMFT["srvo3_beta10"]["mu"][0], abs=0.03) and result.spectra.path
    assert all((tmp_path / "tutorial" / name).exists() for name in ("input.html", "columns/spectra.dat", "cold.slurm"))
