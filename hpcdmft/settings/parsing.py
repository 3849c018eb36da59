"""From TOML, a mapping and --set to checked settings, with messages that name the key and the cure."""

import copy
import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcdmft.errors import InputError
from hpcdmft.formats.text import read_text
from hpcdmft.settings import ALTERNATIVES, TABLES, Settings
from hpcdmft.settings.lattices import LATTICES

Tables = dict[str, Any]
Overrides = Mapping[str, Any]


def read_toml(path: Path) -> Tables:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = "".join(text.split("\n")[int(place[1]) - 1 :][:1]) if place else ""
        hint = ". A data file is named in an input's lattice.file; `hpcdmft example` has inputs to copy."
        raise InputError(
            f"{path} is not valid TOML: {error}"
            + f": {line[:80]!r}" * bool(line)
            + hint * (path.suffix.lower() != ".toml")
        ) from None


def plain_tables(settings: Mapping[str, Any]) -> Tables:
    """Copy the settings into TOML's own types, so that NumPy's numbers, tuples and paths are all accepted.

    A complex number becomes [Re, Im].
    """

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return (value.real if value.dtype.kind == "c" and not value.imag.any() else value).tolist()
        if isinstance(value, complex):
            return [value.real, value.imag]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, Mapping):
            return dict(value)
        raise InputError(f"a setting cannot be {value!r}")

    return json.loads(json.dumps(settings, default=plain))


def parse_value(text: str) -> Any:
    """Read a TOML value, or else return the text itself, so that names need no quotes in a shell."""
    try:
        document = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    return document["value"] if len(document) == 1 else text


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write it as section.key=value")
        overrides.pop(key, None)  # the last mention decides the order, too
        overrides[key] = parse_value(text)
    return overrides


def with_overrides(tables: Tables, overrides: Overrides) -> Tables:
    """Apply the overrides. Setting one of two alternatives, such as temperature for beta, removes the other."""
    tables = copy.deepcopy(tables)
    for path, value in plain_tables(overrides).items():
        *section, key = path.split(".")
        for table in _addressed(tables, section, path):
            for name, *pair in ALTERNATIVES:
                if name == section[0] and key in pair:
                    table.pop(pair[1 - pair.index(key)], None)
            table[key] = value
    return tables


def _addressed(tables: Tables, section: list[str], path: str) -> list[Tables]:
    if not section or len(section) > (2 if section[0] == "impurity" else 1):
        raise InputError(f"cannot set {path}: write section.key, or impurity.NUMBER.key")
    found = tables.setdefault(section[0], {})
    found = found if isinstance(found, list) else [found]
    if not all(isinstance(table, dict) for table in found):
        raise InputError(f"cannot set {path}: {section[0]} is not a table")
    if len(section) == 1:
        return found
    if not (section[1].isdecimal() and 1 <= int(section[1]) <= len(found)):
        raise InputError(f"cannot set {path}: the impurities are numbered from 1 to {len(found)}")
    return [found[int(section[1]) - 1]]


def checked(tables: Tables, source: str) -> Settings:
    """Return the settings, or raise one error that lists all that is wrong with them."""
    try:
        return Settings.model_validate(_with_lower_case_kind(tables))
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = [_explain(problem) for problem in problems[:20]] + ["and more"] * (len(problems) > 20)
        raise InputError((" " if len(lines) == 1 else "\n  ").join([f"{source}:", *lines])) from None


def _with_lower_case_kind(tables: Tables) -> Tables:
    if isinstance(lattice := tables.get("lattice"), dict) and isinstance(kind := lattice.get("kind"), str):
        return tables | {"lattice": lattice | {"kind": kind.strip().lower()}}
    return tables


def _explain(problem: Any) -> str:
    location, kind = list(problem["loc"]), None
    if location[:1] == ["lattice"] and len(location) > 1:
        kind = location.pop(1)
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in location)
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key {key}. {_nearest_key(location, kind)}"
        case "missing":
            return f"{key} is missing"
        case "union_tag_not_found" | "union_tag_invalid":
            found = repr(problem["ctx"]["tag"]) if "tag" in problem["ctx"] else "missing"
            return f"lattice.kind is {found}; it must be one of {', '.join(LATTICES)}"
        case "value_error":
            return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
        case "model_type" | "model_attributes_type":
            return f"{key} must be a table"
        case "literal_error" if isinstance(location[-1], int):
            key = key.rpartition(".")[0]
    return f"{key} = {problem['input']!r:.80}: {problem['msg'].replace('Input should', 'it should')}"


def _nearest_key(location: list[Any], kind: str | None) -> str:
    wanted, section = location[-1].lower(), location[0] if len(location) > 1 else None
    own = Settings if section is None else LATTICES[kind] if kind else TABLES[section]
    names = {name.lower(): name for name in own.model_fields}
    if wanted not in names:
        homes = {f"[{other}]": table for other, table in TABLES.items()}
        kinds = {f'[lattice] with kind = "{other}"': table for other, table in LATTICES.items()}
        for home, table in (homes | kinds if wanted == "orbitals" else kinds | homes).items():
            if location[-1] in table.model_fields:
                return f"It belongs under {home}."
    if close := difflib.get_close_matches(wanted, names, n=1, cutoff=0.6):
        return f"Did you mean {names[close[0]]}?"
    return f"The keys here are {', '.join(own.model_fields)}."
