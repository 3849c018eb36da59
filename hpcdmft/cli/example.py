"""`hpcdmft example [NAME [DIR]]`."""

import shlex
import tomllib
from argparse import Namespace
from pathlib import Path

from hpcdmft import examples
from hpcdmft.cli.status import Status, say
from hpcdmft.errors import InputError
from hpcdmft.job.files.stored_input import read_input_file, write_input_file
from hpcdmft.job.input import load_input


def main(arguments: Namespace) -> Status:
    available = examples.folders()
    if arguments.name is None:
        say("\n".join(f"{name:17}{examples.summary(folder)}" for name, folder in available.items()))
        return Status.DONE
    if arguments.name not in available:
        raise InputError(f"there is no example {arguments.name!r}. The examples are {', '.join(available)}.")
    target = arguments.folder or Path(arguments.name)
    contents = {target / name: content for name, content in examples.contents(arguments.name).items()}
    toml, packed = target / "input.toml", target / "input.h5"
    try:
        differing = [path for path, content in contents.items() if path.exists() and path.read_bytes() != content]
        if packed.exists() and read_input_file(packed).tables != tomllib.loads(contents[toml].decode()):
            differing.append(packed)
        if differing:
            raise InputError(
                f"{differing[0]} exists and differs from the example's, so it is kept. Name another folder."
            )
        target.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot write to {target}: {error.strerror}") from None
    write_input_file(packed, load_input(toml))
    say(f"Wrote {toml} and {packed}. Run it with\n  mpirun -n 2 python -m hpcdmft {shlex.quote(str(packed))}")
    return Status.DONE
