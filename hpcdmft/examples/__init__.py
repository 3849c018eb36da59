"""The packaged examples. Each is a folder with an input.toml, whose first line is its summary."""

from importlib.resources import files
from importlib.resources.abc import Traversable


def folders() -> dict[str, Traversable]:
    found = (folder for folder in files(__name__).iterdir() if folder.joinpath("input.toml").is_file())
    return {folder.name: folder for folder in sorted(found, key=lambda folder: folder.name)}


def summary(folder: Traversable) -> str:
    return folder.joinpath("input.toml").read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
