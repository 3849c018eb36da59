"""`hpcdmft prepare input.toml`."""

from argparse import Namespace

from hpcdmft.cli import text
from hpcdmft.cli.inputs import model_of
from hpcdmft.cli.model_text import model_lines
from hpcdmft.cli.status import Status, complain, say
from hpcdmft.model.cost import check_memory, estimate_seconds, memory_per_rank
from hpcdmft.model.warnings import model_warnings
from hpcdmft.postprocessing.requirements import check_post
from hpcdmft.storage.input_file import write_input_file

RANK_COUNTS = (1, 8, 64)


def main(arguments: Namespace) -> Status:
    model = model_of(arguments)
    check_memory(model, max(RANK_COUNTS))
    check_post(model, arguments.input.parent)
    say("\n".join(model_lines(model, in_detail=True)))
    for warning in model_warnings(model):
        complain("warning", warning)
    rows = [
        (str(ranks), text.time_span(seconds), f"{memory_per_rank(model, ranks) / 1e6:.0f} MB")
        for ranks, seconds in zip(RANK_COUNTS, estimate_seconds(model, RANK_COUNTS), strict=True)
    ]
    say("\nProjected for a typical number of iterations, on cores like this one:")
    say("\n".join("  " + line for line in text.table_lines(("ranks", "time", "memory of a rank"), rows)))
    output = arguments.output or arguments.input.with_suffix(".h5")
    write_input_file(output, model.input)
    say(f"\nWrote {output}")
    return Status.DONE
