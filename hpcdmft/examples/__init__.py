"""The packaged examples. Each is a folder with an input.toml, whose first line is its summary."""

import re
from importlib.resources import files
from importlib.resources.abc import Traversable


def folders() -> dict[str, Traversable]:
    found = (folder for folder in files(__name__).iterdir() if folder.joinpath("input.toml").is_file())
    return {folder.name: folder for folder in sorted(found, key=lambda folder: folder.name)}


def summary(folder: Traversable) -> str:
    return folder.joinpath("input.toml").read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")


def contents(name: str) -> dict[str, bytes]:
    """Its files by name. One that uses another's data, as "../other/file", gets copies of them."""
    found = {item.name: item.read_bytes() for item in folders()[name].iterdir()}
    for other in set(re.findall(rb'"\.\./(\w+)/', found["input.toml"])):
        found = contents(other.decode()) | found
        found["input.toml"] = found["input.toml"].replace(b'"../' + other + b"/", b'"')
    return found
