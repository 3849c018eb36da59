"""Doing what a page of the manual says."""

import os
import re
import sys
from pathlib import Path

from tests.support.processes import run


def blocks_of(page):
    return re.findall(r"(?s)```(sh|toml|python)\n(.*?)```", page.read_text())


def follow(blocks, folder, tools=Path(sys.executable).parent, env=None):
    """A TOML block is saved as input.toml. Returns what was printed."""
    script = ["set -e"]
    for language, text in blocks:
        opening = {"toml": "cat > input.toml", "python": "python -"}.get(language)
        script.append(text if language == "sh" else f"{opening} <<'END'\n{text}END")
    env = {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}", **(env or {})}
    done = run("bash", "-c", "\n".join(script), cwd=folder, env=env, patience=1200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
