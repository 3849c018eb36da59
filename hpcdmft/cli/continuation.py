"""`hpcdmft continue FILE`."""

import io
from argparse import Namespace
from typing import Any

from hpcdmft.cli.status import Status, complain, reported, say
from hpcdmft.errors import InputError
from hpcdmft.runtime import parallel
from hpcdmft.runtime.stopping import StopRequest

HEADING = "Spectrum by hpcdmft continue"
LOST_WEIGHT = 0.05


def main(arguments: Namespace, comm: Any, stop: StopRequest) -> Status:
    return parallel.lead(comm, lambda team: reported(lambda: _drive(arguments, team)), stop)


def _drive(arguments: Namespace, team: parallel.Team) -> Status:
    import numpy as np

    from hpcdmft.continuation.methods import BAD_MISFIT, Request, continued
    from hpcdmft.continuation.moments import estimated_prior
    from hpcdmft.formats.green import read_green
    from hpcdmft.storage.container import replace_file

    data, notes = read_green(arguments.file, arguments.columns, arguments.error, arguments.beta)
    noisy, output = data.errors.any(), arguments.output or arguments.file.with_suffix(".spectrum.dat")
    method: Any = arguments.method
    if method == "auto":
        method = "pade" if data.is_matsubara and not noisy else "maxent"
    if method == "pade" and not data.is_matsubara:
        raise InputError("Pade needs G(i w). For G(tau), use --method maxent.")
    if method != "pade" and not noisy:
        raise InputError(f"{arguments.file} has no errors, which {method} needs. Add their column, or give --error.")
    if output.is_dir() or (output.exists() and HEADING.encode() not in output.read_bytes()[:80]):
        raise InputError(f"{output} exists and is not a spectrum of ours, so it is kept. Choose another name with -o.")
    (found,) = continued(team, [Request(method, data, prior := estimated_prior(data))])
    weight = found.mesh.widths @ found.spectrum
    fit = f"relative misfit {found.misfit:.2g}" if found.method == "pade" else f"misfit {found.misfit:.2f} errors"
    summary = f"{found.method}, beta = {data.beta:.6g}, {fit}, weight {weight:.4f}"
    text = io.StringIO()
    columns = np.column_stack([found.mesh.nodes, found.spectrum, found.spectrum_error, found.samples[0].real])
    np.savetxt(
        text, columns, "% .8e", header=f"{HEADING}: {summary}\n1: w\n2: A = -Im G / pi\n3: its uncertainty\n4: Re G"
    )
    try:
        replace_file(output, text.getvalue().encode())
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    say("\n".join([*notes, summary, f"Wrote {output}"]))
    if found.method != method:
        complain("warning", "no Pade approximant was causal, so maximum entropy took its place. Are the data noisy?")
    if found.method == "pade" and abs(weight / prior.weight - 1) > LOST_WEIGHT:
        complain(
            "warning",
            f"the spectrum has the weight {weight:.3g}, but the tail of G has {prior.weight:.3g}. The rest may lie in "
            "poles that are too sharp for the mesh; --method maxent with a small --error shows them.",
        )
    if found.misfit > BAD_MISFIT:
        complain("warning", "no positive spectrum fits the data within their errors. Are these too small?")
    return Status.DONE
