"""The reference pages cannot drift from the definitions."""

import re
import tomllib

import pytest

from hpcdmft.job.files import quantities
from hpcdmft.job.parsing import checked
from hpcdmft.job.settings import LATTICES, TABLES
from tests.support.models import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def settings_reference():
    sections = {"`[system]`": TABLES["system"]}
    sections |= {f'`[lattice]` with `kind = "{kind}"`': table for kind, table in LATTICES.items()}
    sections |= {"`[[impurity]]`": TABLES["impurity"], "`[solver]`": TABLES["solver"], "`[loop]`": TABLES["loop"]}
    lines = []
    for title, table in sections.items():
        lines += [f"### {title}", "", "| key | meaning |", "| --- | --- |"]
        for key, field in table.model_fields.items():
            note = (
                ". Required" if field.is_required() else "" if field.default is None else f". Default: {field.default}"
            )
            lines += [f"| `{key}` | {field.description}{note} |"] * (key != "kind")
        lines.append("")
    return "\n".join(lines)


def test_input_page_has_the_settings_as_defined():
    page = (ROOT / "docs/input.md").read_text()
    assert settings_reference() in page, "docs/input.md should hold:\n" + settings_reference()
    assert checked(tomllib.loads(re.search(r"(?s)```toml\n(.*?)```", page)[1]), "docs").impurity[0].J == 1


def test_output_page_names_every_dataset():
    page = (ROOT / "docs/output.md").read_text()
    names = {*quantities.INPUT, *quantities.RESULT, *quantities.ITERATION}
    assert not {name for name in names if not re.search(rf"[`/]{name}`", page)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert re.search(rf"(?im)^#+ {anchor.replace('-', '[ -]')}$", path.read_text()), anchor
