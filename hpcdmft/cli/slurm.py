"""`hpcdmft slurm input.h5`: a job script, with its time and memory estimated."""

import math
import shlex
import sys
from argparse import Namespace
from pathlib import Path

from hpcdmft.cli import text
from hpcdmft.cli.inputs import model_of
from hpcdmft.cli.status import Status, say
from hpcdmft.errors import InputError
from hpcdmft.model.cost import estimate_seconds, memory_per_rank
from hpcdmft.runtime import parallel

TIME_MARGIN = 3.0  # for slower cores, and for more iterations than usual
MEMORY_MARGIN = 1.5
SHORTEST_MINUTES = 10

_REQUEUE = """status=$?
if [[ $status == 75 && ${SLURM_RESTART_COUNT:-0} -lt 20 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
"""


def main(arguments: Namespace) -> Status:
    model, ranks = model_of(arguments), arguments.ranks
    output: Path = arguments.output or arguments.input.with_suffix(".slurm")
    if output.exists():
        raise InputError(f"{output} exists, and may have been edited, so it is kept. Remove it, or use -o.")
    (seconds,) = estimate_seconds(model, [ranks])
    minutes = max(SHORTEST_MINUTES, math.ceil(TIME_MARGIN * seconds / 60))
    minutes = math.ceil(arguments.time / 60) if arguments.time else minutes
    megabytes = math.ceil(MEMORY_MARGIN * memory_per_rank(model, ranks) / 1e8) * 100
    estimate = f"{text.time_span(seconds)} on {text.counted(ranks, 'rank')}"
    directives = [
        f"--job-name={_directive_word(arguments.name or arguments.input.stem)}",
        f"--ntasks={ranks}",
        f"--time={minutes // 60}:{minutes % 60:02}:00",
        f"--mem-per-cpu={megabytes}M",
        "--output=hpcdmft-%j.log",
        f"--signal=USR1@{min(60, 20 * minutes)}",
        *(["--requeue", "--open-mode=append"] if arguments.requeue else []),
    ]
    command = [sys.executable, "-m", "hpcdmft", str(arguments.input.absolute()), *(f"--set={s}" for s in arguments.set)]
    plugin = "pmix" if "Open MPI" in (parallel.library_name() or "") else "pmi2"
    lines = [
        "#!/bin/bash",
        *(f"#SBATCH {directive}" for directive in directives),
        f"# Projected to take {estimate}. Add your site's --partition and --account above.",
        "# Load the MPI module here, if your site has one.",
        "",
        f"export SLURM_MPI_TYPE=${{SLURM_MPI_TYPE:-{plugin}}}",
        f"cd {shlex.quote(str(Path.cwd()))} || exit 1",
        f"srun {shlex.join(command)}",
        _REQUEUE if arguments.requeue else "",
    ]
    try:
        output.write_text("\n".join(lines), encoding="utf-8", errors="surrogateescape")
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}") from None
    say(f"Wrote {output}, projected to take {estimate}. Submit it with\n  sbatch {shlex.quote(str(output))}")
    return Status.DONE


def _directive_word(name: str) -> str:
    """Quoted for sbatch, which knows quotes and backslashes but has no way to write a line break."""
    if not name.isprintable():
        raise InputError(f"a job's name cannot hold line breaks or control characters: {name!r}. Use --name.")
    return '"' + name.replace("\\", "\\\\").replace('"', '\\"') + '"'
