"""`hpcdmft example [NAME [DIR]]`."""

import shlex
import tomllib
from argparse import Namespace
from pathlib import Path

from hpcdmft import examples
from hpcdmft.cli.packaged import chosen, is_kept, write_files
from hpcdmft.cli.status import Status, say
from hpcdmft.storage.input_file import load_input, read_input_file, write_input_file


def main(arguments: Namespace) -> Status:
    available = examples.folders()
    if arguments.name is None:
        say("\n".join(f"{name:17}{examples.summary(folder)}" for name, folder in available.items()))
        return Status.DONE
    chosen(available, arguments.name, "example")
    target, contents = arguments.folder or Path(arguments.name), examples.contents(arguments.name)
    toml, packed = target / "input.toml", target / "input.h5"
    if packed.is_file() and read_input_file(packed).tables != tomllib.loads(contents[toml.name].decode()):
        raise is_kept(packed)
    write_files(target, contents)
    write_input_file(packed, load_input(toml))
    say(f"Wrote {toml} and {packed}. Run it with\n  mpirun -n 2 python -m hpcdmft {shlex.quote(str(packed))}")
    return Status.DONE
