"""The steps after the loop: Sigma on the real axis, then spectra, then transport."""

from dataclasses import replace
from pathlib import Path

from hpcdmft.job.restart import with_matrices
from hpcdmft.model.model import Model
from hpcdmft.postprocessing.dressed_lattice import DressedLattice
from hpcdmft.postprocessing.spectra import spectra_of
from hpcdmft.postprocessing.transport import transport_of
from hpcdmft.result import Result
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings.post import Spectra
from hpcdmft.storage.output import Stored


def is_due(model: Model, result: Result) -> bool:
    """Whether the settings ask for spectra or transport that the result does not hold."""
    spectra, transport = model.settings.spectra, model.settings.transport
    if spectra is None and transport is None:
        return False
    pairs = [(spectra or Spectra(), result.spectra), *([(transport, result.transport)] if transport else [])]
    return any(done is None or done.settings != wanted.model_dump(exclude_none=True) for wanted, done in pairs)


def removed(before: Result, after: Result) -> str:
    """Name the parts, of spectra and transport, that only the earlier result has."""
    return " and ".join(name for name in ("spectra", "transport") if getattr(before, name) and not getattr(after, name))


def post_processed(team: Team, model: Model, stored: Stored, folder: Path) -> Result:
    """Add spectra and transport to the result. `folder` is that of the output.

    Transport rests on the same Sigma(w) as the spectra, so both are replaced together.
    """
    assert stored.result is not None and stored.checkpoint is not None
    settings, result, solution = model.settings, stored.result, with_matrices(stored.checkpoint.state, model).solution
    assert solution is not None
    with team.clock.section("lattice"):
        dressed = DressedLattice(team, model, settings.spectra or Spectra(), result, solution, folder)
        spectra = spectra_of(dressed)
        transport = transport_of(dressed, settings.transport, spectra.gap) if settings.transport else None
    tables = {name: table for name, table in result.settings.items() if name not in ("spectra", "transport")}
    tables |= {"spectra": spectra.settings} | ({"transport": transport.settings} if transport else {})
    return replace(result, spectra=spectra, transport=transport, settings=tables)
