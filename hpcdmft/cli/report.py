"""`hpcdmft report FILE ...`."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from hpcdmft.arrays import RealArray
from hpcdmft.cli.status import Status, say
from hpcdmft.errors import InputError
from hpcdmft.formats.columns import read_curve
from hpcdmft.report import page
from hpcdmft.report.scan_figures import Scan
from hpcdmft.report.style import Run
from hpcdmft.storage import container
from hpcdmft.storage.output import read_output
from hpcdmft.storage.scan_table import read_scan_table


def main(arguments: Namespace) -> Status:
    first = arguments.files[0]
    default = first / "report.html" if first.is_dir() else first.with_name(_stem(first) + ".html")
    measured = read_curve(arguments.measured) if arguments.measured else None
    write_report(arguments.files, output := arguments.output or default, arguments.title, arguments.figures, measured)
    say(f"Wrote {output}")
    return Status.DONE


def write_report(
    files: Sequence[Path], output: Path, title: str | None, figures: Path | None, measured: RealArray | None = None
) -> None:
    """It replaces an earlier report, but no other file."""
    runs, scans, waiting = _read(files)
    if measured is not None and not any(run.result.spectra for run in runs):
        raise InputError("--measured needs a result with spectra. Run `hpcdmft post` on it first.")
    if len({scan.axis for scan in scans}) > 1:
        raise InputError("these scans end in different settings, so they share no axis. Report them one at a time.")
    try:
        if output.exists() and page.MARK.encode() not in output.read_bytes()[:200]:
            raise InputError(f"{output} exists and is not a report, so it is kept. Choose another name with -o.")
        with page.drawing():
            plots = list(page.plots_of(runs, scans, measured))
            text = page.page(title or ", ".join(map(str, files)), runs, scans, waiting, plots)
            container.replace_file(output, text.encode(errors="backslashreplace"))
            if figures is not None:
                figures.mkdir(parents=True, exist_ok=True)
                for plot in plots:
                    for ending in ("png", "pdf"):
                        plot.figure.savefig(figures / f"{plot.name}.{ending}", dpi=300)
    except OSError as error:
        raise InputError(f"cannot write {error.filename if figures else output}: {error.strerror}") from None


def _stem(path: Path) -> str:
    return path.name.removesuffix(".h5").removesuffix(".out")


def _read(files: Sequence[Path]) -> tuple[list[Run], list[Scan], list[str]]:
    paths = []
    for path in files:
        paths += (tables := sorted(path.glob("table*.h5"))) if path.is_dir() else [path]
        if path.is_dir() and not tables:
            raise InputError(f"{path} holds no scan's table. `hpcdmft scan ... --collect` writes it.")
    runs, scans, waiting = [], [], []
    for path in paths:
        label = _stem(path) if len(set(map(_stem, paths))) == len(paths) else str(path)
        if container.kind_of(path) == "scan table":
            scans.append(Scan(label, *read_scan_table(path)))
        elif (result := read_output(path).result) is None:
            waiting.append(label)
        else:
            runs.append(Run(label, result))
    return runs, scans, waiting
