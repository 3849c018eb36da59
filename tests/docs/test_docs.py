"""The reference pages cannot drift from the definitions."""

import re
import tomllib

import pytest

from hpcdmft.job.files import quantities
from hpcdmft.job.parsing import checked
from hpcdmft.job.settings import TABLES
from hpcdmft.job.settings.lattices import LATTICES, ZoneTable
from tests.support.models import ROOT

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


@pytest.mark.parametrize("group", quantities.NESTED)
def test_pages_of_spectra_and_transport_name_their_datasets(group):
    page = (ROOT / f"docs/{group}.md").read_text()
    assert not {name for name in quantities.NESTED[group] if not re.search(rf"[`/]{name}`", page)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert re.search(rf"(?im)^#+ {anchor.replace('-', '[ -]')}$", path.read_text()), anchor
