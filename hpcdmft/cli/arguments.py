"""The commands and their options. Every rank parses them, so this imports nothing heavy."""

import argparse
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hpcdmft.version import VERSION

COMMANDS = {
    "example": "list the packaged examples, or write one",
    "prepare": "check an input, pack it into one file, and estimate its cost",
    "show": "summarise an input or a result, also while its job runs",
    "export": "write a result as plain columns",
    "post": "add spectra and transport to a result, without repeating the loop",
    "report": "write one self-contained HTML page of plots, for results or a scan",
    "continue": "continue anyone's G(tau) or G(i w) to the real axis",
    "scan": "run a grid over any settings, and tabulate it",
    "study": "list the studies that reproduce published papers, or run one",
    "slurm": "write a SLURM job script for an input",
    "bench": "measure the kernels, and the scaling over ranks",
}
_EXIT_STATUS = "exit status: 0 done; 1 failed; 2 bad input; 3 not converged; 75 stopped early, resumable"


def duration(text: str) -> float:
    """Seconds, from 90, 90s, 15m, 2h, 1d or [D-]HH:MM:SS."""
    seconds = math.nan
    if match := re.fullmatch(r"(\d+\.?\d*)\s*([smhd]?)", text.strip()):
        seconds = float(match[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text.strip()):
        seconds = sum(int(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True))
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time; write 90 (seconds), 15m, 2h, or 01:30:00")
    return seconds


def positive(text: str) -> int:
    if not (text.strip().isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def positive_real(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def column_numbers(text: str) -> list[int]:
    return [positive(word) for word in text.split(",")]


def rank_counts(text: str) -> list[int]:
    return sorted({positive(word) for word in text.split(",")})


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """With no command as the first word, the command is "run", which may be spelt out."""
    command, words = (argv[0], argv[1:]) if argv and argv[0] in COMMANDS else ("run", argv)
    if command == "run":
        words = words[1:] if words[:1] == ["run"] and not Path("run").is_file() else words
        listing = "\n".join(f"  {name:10}{text}" for name, text in COMMANDS.items())
        parser = argparse.ArgumentParser(
            "hpcdmft",
            usage="[mpirun -n N] hpcdmft INPUT [options]\n       hpcdmft COMMAND ...",
            description="LDA+DMFT. Runs the job that INPUT describes; the same command resumes it.",
            epilog=f"commands (each has its own --help):\n{listing}\n\n{_EXIT_STATUS}\n\n"
            "To begin: hpcdmft example srvo3 . && mpirun -n 2 python -m hpcdmft input.h5",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        parser.add_argument("--version", action="version", version=f"hpcdmft {VERSION}")
    else:
        parser = argparse.ArgumentParser(f"hpcdmft {command}", description=COMMANDS[command], allow_abbrev=False)
    _OPTIONS[command](parser)
    return parser.parse_args(words, argparse.Namespace(command=command))


def _input(parser: argparse.ArgumentParser, output: str) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="input.toml or input.h5")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help=output)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a setting, such as system.beta=20, impurity.U=4 (all) or impurity.2.U=4; repeatable",
    )


def _job(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fresh", action="store_true", help="replace the output instead of resuming it")
    parser.add_argument("--start-from", type=Path, metavar="OLD", help="start from the self-energy of this result")
    parser.add_argument("--max-time", type=duration, metavar="TIME", help="stop after 90 (s), 15m, 2h or 01:30:00")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _run(parser: argparse.ArgumentParser) -> None:
    _input(parser, "the result file (default: input.out.h5 for input.h5)")
    _job(parser)


def _example(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: a folder called NAME")


def _prepare(parser: argparse.ArgumentParser) -> None:
    _input(parser, "the packed input (default: input.h5 for input.toml)")


def _show(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def _export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("folder", type=Path, metavar="DIR")


def _post(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a result, which gets the spectra and the transport")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="such as transport.scattering=0.01; repeatable"
    )
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="results to overlay, or scans' folders")
    parser.add_argument("-o", "--output", type=Path, metavar="PAGE", help="default: input.html for input.out.h5")
    parser.add_argument("--title", help="default: the names of the files")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="also write each figure as PNG and PDF")
    parser.add_argument(
        "--measured", type=Path, metavar="FILE", help="photoemission to lay over ours: eV from mu, and intensity"
    )


def _continue(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="tau, G [, error]; or w, Re G, Im G [, errors]")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: NAME.spectrum.dat")
    parser.add_argument("--method", choices=["auto", "maxent", "svd", "pade"], default="auto", help="default: auto")
    parser.add_argument("--columns", type=column_numbers, metavar="A,B,C", help="which they are, from 1, in that order")
    parser.add_argument(
        "--error", type=positive_real, metavar="E", help="the error of all values, if there is no column"
    )
    parser.add_argument("--beta", type=positive_real, metavar="B", help="needed if the times do not end at beta")


def _scan(parser: argparse.ArgumentParser) -> None:
    _input(parser, "the scan's folder (default: input.scan for input.h5)")
    _job(parser)
    parser.add_argument(
        "--over",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help="values of a setting, or KEY=FIRST:LAST:STEP; repeat it for a grid",
    )
    parser.add_argument(
        "--follow",
        choices=["up", "down"],
        help="start each point from the one before, through rising or falling values of the last --over",
    )
    parser.add_argument(
        "--groups", type=positive, metavar="N", help="run N tasks at once, each on a share of the ranks"
    )
    parser.add_argument("--task", type=int, metavar="I", help="run only task I, from 0: for job arrays")
    parser.add_argument("--list", action="store_true", help="print the tasks, a line each, and run nothing")
    parser.add_argument("--collect", action="store_true", help="write the table of what is done, and run nothing")


def _study(parser: argparse.ArgumentParser) -> None:
    _example(parser)
    parser.add_argument("--production", action="store_true", help="for a cluster; the folder is then NAME_production")
    parser.add_argument("--list", action="store_true", help="write the inputs and print the commands, but run nothing")


def _slurm(parser: argparse.ArgumentParser) -> None:
    _input(parser, "the script (default: input.slurm for input.h5)")
    parser.add_argument("-n", "--ranks", type=positive, default=64, metavar="N", help="MPI ranks (default: 64)")
    parser.add_argument("--time", type=duration, help="the time limit (default: three times the estimate)")
    parser.add_argument("--name", help="the job's name (default: that of the input)")
    parser.add_argument("--requeue", action="store_true", help="requeue at the time limit, until the job ends")


def _bench(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", nargs="?", type=Path, metavar="INPUT", help="default: the SrVO3 example")
    parser.add_argument("-o", "--output", type=Path, default=Path("bench"), metavar="DIR", help="default: bench")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change a setting")
    parser.add_argument(
        "--ranks",
        type=rank_counts,
        metavar="A,B,C",
        help="rank counts, at most as many as were launched (default: powers of two, and all)",
    )
    parser.add_argument("--scaling", choices=["strong", "weak", "both"], default="both", help="default: both")
    parser.add_argument("--repeats", type=positive, default=3, metavar="N", help="timed iterations (default: 3)")


_OPTIONS = {
    "run": _run,
    "example": _example,
    "prepare": _prepare,
    "show": _show,
    "export": _export,
    "post": _post,
    "report": _report,
    "continue": _continue,
    "scan": _scan,
    "study": _study,
    "slurm": _slurm,
    "bench": _bench,
}
