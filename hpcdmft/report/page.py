"""The HTML page. It has no scripts and no links to anything outside it, and all text in it is escaped."""

import base64
import io
import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from itertools import groupby

import matplotlib

from hpcdmft.arrays import RealArray
from hpcdmft.report import loop_figures, scan_figures, spectra_figures, transport_figures
from hpcdmft.report.numbers import loop_rows, spectra_rows, transport_rows
from hpcdmft.report.scan_figures import Scan, cell_text
from hpcdmft.report.style import STYLE, Plot, Run
from hpcdmft.version import VERSION

MARK = '<meta name="generator" content="hpcdmft'
_CSS = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c1c1c; background: #fff; margin: 0 auto; max-width: 76rem;
  padding: 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin: .4rem 0 .8rem; }
h2 { font-size: 1.2rem; border-bottom: 1px solid #ccc; margin-top: 2rem; }
.verdict, .warning { padding: .5rem .8rem; margin: .4rem 0; border-left: .35rem solid #0072B2; background: #eaf3f9; }
.unconverged { border-color: #D55E00; background: #fbe9df; }
.warning { border-color: #E69F00; background: #fdf4e0; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr)); gap: 1.2rem; }
figure { margin: 0; }
img { width: 100%; height: auto; }
figcaption, footer { font-size: .88rem; color: #555; }
.table { overflow-x: auto; margin: .8rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #e4e4e4; }
tbody th { font-weight: normal; color: #555; overflow-wrap: anywhere; min-width: 7rem; }
footer { margin-top: 2rem; }
"""


@contextmanager
def drawing() -> Iterator[None]:
    """Figures must be made and saved within this."""
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a file's name in a script that the font lacks
        yield


def plots_of(runs: Sequence[Run], scans: Sequence[Scan], measured: RealArray | None = None) -> Iterator[Plot]:
    if scans:
        yield from scan_figures.against_setting(scans)
    if runs:
        yield from loop_figures.convergence(runs)
        yield from loop_figures.order_parameter(runs)
        yield from loop_figures.imaginary_axis(runs)
        yield from loop_figures.spin_correlation(runs)
        yield from spectra_figures.local_spectra(runs, measured)
        yield from spectra_figures.momentum_resolved(runs)
        yield from transport_figures.transport(runs)
        yield from loop_figures.monte_carlo(runs)
        yield from loop_figures.timings(runs)


def page(title: str, runs: Sequence[Run], scans: Sequence[Scan], waiting: Sequence[str], plots: Iterable[Plot]) -> str:
    """`waiting` names the jobs that have not finished an iteration."""
    parts = [f"<h1>{escape(title)}</h1>", *_verdicts(runs, scans, waiting)]
    if runs:
        numbers = [
            dict([*loop_rows(run.result), *spectra_rows(run.result), *transport_rows(run.result)]) for run in runs
        ]
        parts.append(_side_by_side(runs, [{k: v.replace("+-", "±") for k, v in own.items()} for own in numbers]))
    parts += _warnings(runs, scans)
    for section, group in groupby(plots, lambda plot: plot.section):
        parts += [f'<h2>{section}</h2><div class="figures">', *map(_figure, group), "</div>"]
    for scan in scans:
        names = [name for name in scan.columns if name != "message"]
        rows = zip(*([cell_text(value) for value in scan.columns[name]] for name in names), strict=True)
        parts += [f"<h2>Table of {escape(scan.label)}</h2>", _table(names, rows)]
    if runs:
        parts += ["<h2>Settings</h2>", _side_by_side(runs, [_flat_settings(run) for run in runs])]
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{MARK} {VERSION}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title><style>{_CSS}</style></head>\n<body>\n"
        + "\n".join(parts)
        + f"\n<footer>hpcdmft {VERSION}</footer></body></html>\n"
    )


def _box(kind: str, lead: str, text: str) -> str:
    return f'<p class="{kind}"><strong>{escape(lead)}</strong> {escape(text)}</p>'


def _verdicts(runs: Sequence[Run], scans: Sequence[Scan], waiting: Sequence[str]) -> Iterator[str]:
    for run in runs:
        count, good = len(run.result.iterations), run.result.converged
        text = (
            f"{run.label}, after {count} iteration{'s' * (count != 1)}."
            + " This is only the best estimate so far." * (not good)
        )
        yield _box("verdict" + " unconverged" * (not good), "Converged:" if good else "Not converged:", text)
    for scan in scans:
        done, count = int((scan.columns["state"] == "converged").sum()), len(scan.columns["state"])
        yield _box("verdict" + " unconverged" * (done < count), f"{done} of {count} points converged:", scan.label)
    for label in waiting:
        yield _box("verdict unconverged", "Not converged:", f"{label} has not finished an iteration.")


def _warnings(runs: Sequence[Run], scans: Sequence[Scan]) -> Iterator[str]:
    for run in runs:
        lead = f"Warning for {run.label}:" if len(runs) > 1 else "Warning:"
        yield from (_box("warning", lead, text) for text in run.result.all_warnings)
    for scan in scans:
        noted = [(name, text) for name, text in zip(scan.columns["file"], scan.columns["message"], strict=True) if text]
        if noted:
            yield f"<details><summary>Warnings and failures in {escape(scan.label)}: {len(noted)}</summary>"
            yield from (_box("warning", f"{name}:", text) for name, text in noted)
            yield "</details>"


def _figure(plot: Plot) -> str:
    image = io.BytesIO()
    plot.figure.savefig(image, format="png", dpi=150)
    source, caption = base64.b64encode(image.getvalue()).decode(), escape(plot.caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{source}"><figcaption>{caption}</figcaption></figure>'
    )


def _flat_settings(run: Run) -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, tables in run.result.settings.items():
        for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
            section = f"{name}.{number}" if isinstance(tables, list) else name
            flat |= {f"{section}.{key}": json.dumps(value, ensure_ascii=False) for key, value in table.items()}
    return flat


def _side_by_side(runs: Sequence[Run], columns: Sequence[dict[str, str]]) -> str:
    names = dict.fromkeys(name for column in columns for name in column)
    header = ["", *(run.label for run in runs)] if len(runs) > 1 else []
    return _table(header, ([name, *(column.get(name, "") for column in columns)] for name in names))


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(
        f"<tr><th>{escape(first)}</th>" + "".join(f"<td>{escape(cell)}</td>" for cell in rest) + "</tr>"
        for first, *rest in rows
    )
    return f'<div class="table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
