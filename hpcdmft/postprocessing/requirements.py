"""What spectra and transport need of a model. It is checked before the loop starts."""

from pathlib import Path

import numpy as np

from hpcdmft.errors import InputError
from hpcdmft.lattice.bethe import BetheLattice
from hpcdmft.lattice.hoppings import Hoppings
from hpcdmft.model.model import Model
from hpcdmft.model.zone import Zone
from hpcdmft.result import Result
from hpcdmft.settings.post import Spectra, Transport
from hpcdmft.storage.output import read_output


def check_post(model: Model, folder: Path) -> None:
    """Raise an InputError if the model cannot give the spectra or the transport that its settings ask for."""
    if (spectra := model.settings.spectra) is not None:
        _check_spectra(model, spectra)
        default_model(model, spectra, folder)
    if (transport := model.settings.transport) is not None and (reason := transport_obstacle(model, transport)):
        raise InputError(f"transport: {reason}")


def transport_obstacle(model: Model, given: Transport) -> str | None:
    """Say why this model has no transport, or return None if it has."""
    bands = model.full_bands
    if isinstance(bands, BetheLattice):
        if bands.bipartite:
            return "the Bethe lattice has a transport function only without an antiferromagnetic order"
        if bands.on_site is not None or (model.plan.real_mesh and not model.layout.components.is_diagonal):
            return (
                "the Bethe lattice has a transport function only if its orbitals do not mix, as they do here. Use "
                'lattice.kind = "tight_binding".'
            )
        if given.kmesh or given.integration != "auto":
            return "the Bethe lattice has no k points: remove transport.kmesh and transport.integration"
    elif not isinstance(bands, Zone) or not isinstance(source := bands.sources[0], Hoppings):
        return (
            'this lattice has no velocities. They need H(R): supply it with lattice.kind = "wannier90" or '
            '"tight_binding", or use the Bethe lattice.'
        )
    elif source.cell is None:
        return "there is no unit cell. Give lattice.cell, or put Wannier90's .win file beside its _hr.dat."
    elif given.kmesh and ((np.array(given.kmesh) < 3) & bands.survey.dispersive).any():
        return "transport.kmesh needs at least 3 divisions along each axis with hopping, or it sees no velocities."
    if given.scattering == 0 and not (model.largest_u > 0 and model.plan.scatters):
        return "nothing scatters the electrons, with this U and this solver. Give transport.scattering, in eV."
    return None


def default_model(model: Model, given: Spectra, folder: Path) -> Result | None:
    """Load the result that `spectra.default_model` names, if it names one."""
    if given.default_model is None:
        return None
    if "\0" in given.default_model:
        raise InputError("spectra.default_model is not a file's name")
    result = read_output(path := folder / given.default_model).result
    if result is None or (result.omega is None and result.spectra is None):
        raise InputError(f"spectra.default_model: {path} has no real-axis data. Run `hpcdmft post` on it first.")
    if [len(site.nn) for site in result.impurities] != [site.shell.interaction.flavours for site in model.sites]:
        raise InputError(f"spectra.default_model: the impurities of {path} have other numbers of orbitals")
    return result


def _check_spectra(model: Model, given: Spectra) -> None:
    bands = model.full_bands
    if not isinstance(bands, Zone) or bands.is_listed:
        for key in {"path", "cuts", "kmesh"} & given.model_fields_set:
            if getattr(given, key) != Spectra.model_fields[key].default:
                raise InputError(f"spectra.{key} needs H(R), which this lattice does not have. Remove the key.")
    if given.integration == "tetrahedron" and not (isinstance(bands, Zone) and bands.is_mesh):
        raise InputError("spectra.integration: tetrahedra need a whole mesh of k points. Remove the key.")
    if given.route == "dyson" and model.is_downfolded:
        raise InputError('spectra.route: a downfolded G is not that of the whole lattice. Use "sigma".')
    if given.method == "pade" and model.plan.samples and model.largest_u > 0:
        raise InputError('spectra.method: Pade cannot continue noisy data. Use "maxent" or "svd".')
