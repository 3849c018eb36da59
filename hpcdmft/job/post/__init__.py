"""The steps after the loop: Sigma on the real axis, then spectra, then transport."""

from dataclasses import replace
from pathlib import Path

from hpcdmft.job.files.output import Stored
from hpcdmft.job.model import Model
from hpcdmft.job.post.medium import Medium
from hpcdmft.job.post.spectra import spectra_of
from hpcdmft.job.post.transport import transport_of
from hpcdmft.job.settings.post import Spectra
from hpcdmft.parallel import Team
from hpcdmft.result import Result


def is_due(model: Model, result: Result) -> bool:
    """Whether the settings ask for spectra or transport that the result does not hold."""
    spectra, transport = model.settings.spectra, model.settings.transport
    if spectra is None and transport is None:
        return False
    pairs = [(spectra or Spectra(), result.spectra), *([(transport, result.transport)] if transport else [])]
    return any(done is None or done.settings != wanted.model_dump(exclude_none=True) for wanted, done in pairs)


def removed(before: Result, after: Result) -> str:
    """The names of the parts that only the earlier result has."""
    return " and ".join(name for name in ("spectra", "transport") if getattr(before, name) and not getattr(after, name))


def post_processed(team: Team, model: Model, stored: Stored, folder: Path) -> Result:
    """Transport rests on the same Sigma as the spectra, so both are replaced. `folder` is that of the output."""
    assert stored.result is not None and stored.checkpoint is not None and stored.checkpoint.state.average is not None
    settings, result = model.settings, stored.result
    with team.clock.section("lattice"):
        medium = Medium(
            team, model, settings.spectra or Spectra(), result, stored.checkpoint.state.average.mean, folder
        )
        spectra = spectra_of(medium)
        transport = transport_of(medium, settings.transport, spectra.gap) if settings.transport else None
    tables = {name: table for name, table in result.settings.items() if name not in ("spectra", "transport")}
    tables |= {"spectra": spectra.settings} | ({"transport": transport.settings} if transport else {})
    return replace(result, spectra=spectra, transport=transport, settings=tables)
