"""The model that a command's INPUT and --set describe."""

import difflib
from argparse import Namespace

from hpcdmft.cli.arguments import COMMANDS
from hpcdmft.errors import InputError
from hpcdmft.model.model import Model
from hpcdmft.settings.parsing import parse_assignments
from hpcdmft.storage.input_file import load_input


def model_of(arguments: Namespace) -> Model:
    name = str(arguments.input)
    if not arguments.input.exists() and (close := difflib.get_close_matches(name, COMMANDS, n=1, cutoff=0.75)):
        raise InputError(f"there is no file {name}. Did you mean `hpcdmft {close[0]}`?")
    return Model.of(load_input(arguments.input, parse_assignments(arguments.set)))
