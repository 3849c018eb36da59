"""The model that a command's INPUT and --set describe."""

import difflib
from argparse import Namespace

from hpcdmft.cli.arguments import COMMANDS
from hpcdmft.errors import InputError
from hpcdmft.job.input import load_input
from hpcdmft.job.model import Model
from hpcdmft.job.parsing import parse_assignments


def model_of(arguments: Namespace) -> Model:
    name = str(arguments.input)
    if not arguments.input.exists() and (close := difflib.get_close_matches(name, COMMANDS, n=1, cutoff=0.75)):
        raise InputError(f"there is no file {name}. Did you mean `hpcdmft {close[0]}`?")
    return Model.of(load_input(arguments.input, parse_assignments(arguments.set)))
