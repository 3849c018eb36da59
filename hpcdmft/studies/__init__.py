"""The packaged studies. Each is a folder of ordinary inputs, with a study.toml that lists the commands to run."""

import shlex
import tomllib
from dataclasses import dataclass
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from hpcdmft import examples


@dataclass(frozen=True)
class Study:
    folder: Traversable

    @property
    def _plan(self) -> dict[str, Any]:
        return tomllib.loads(self.folder.joinpath("study.toml").read_text(encoding="utf-8"))

    @property
    def summary(self) -> str:
        return str(self._plan["summary"])

    def commands(self, production: bool) -> list[list[str]]:
        """In a command, {name} stands for that entry of [quick] or of [production]."""
        words = self._plan["production" if production else "quick"]
        return [shlex.split(line.format_map(words)) for line in self._plan["commands"]]

    def contents(self) -> dict[str, bytes]:
        """Its files by name, with the Hamiltonians of the examples that it uses."""
        found = {item.name: item.read_bytes() for item in self.folder.iterdir()}
        for example in self._plan["examples"]:
            found |= {name: data for name, data in examples.contents(example).items() if name != "input.toml"}
        return found


def available() -> dict[str, Study]:
    found = (folder for folder in files(__name__).iterdir() if folder.joinpath("study.toml").is_file())
    return {folder.name: Study(folder) for folder in sorted(found, key=lambda folder: folder.name)}
