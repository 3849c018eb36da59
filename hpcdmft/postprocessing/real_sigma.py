"""Each impurity's Sigma on the real axis, from a real-axis solver or by continuation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdmft.arrays import ComplexArray, RealArray
from hpcdmft.continuation.data import Continued, Method
from hpcdmft.continuation.methods import BAD_MISFIT, Request, continued
from hpcdmft.continuation.self_energy import SMALLEST_WEIGHT, Source, by_dyson, causal
from hpcdmft.greens.real_axis import RealMesh
from hpcdmft.greens.sharp_poles import SigmaOnMesh
from hpcdmft.impurity.problem import ImpuritySolution
from hpcdmft.model.model import Model
from hpcdmft.result import Result, moment_matrices
from hpcdmft.runtime.parallel import Team
from hpcdmft.settings.post import Spectra

DYSON_RESAMPLES = 4  # each needs a dozen k sums
NEGATIVE_SHARE = 0.01

# From the dynamic part of each impurity's Sigma, by (frequency, flavour), to its local G.
LocalGreens = Callable[[RealMesh, Sequence[ComplexArray]], list[ComplexArray]]


@dataclass(frozen=True)
class RealSigma:
    """Each impurity's Sigma(w) less its static part, by (resample, frequency, component), with its misfit."""

    mesh: RealMesh
    dynamic: list[ComplexArray]
    misfits: list[float]
    method: str
    warnings: tuple[str, ...] = ()


def from_solver(model: Model, result: Result) -> RealSigma:
    """Take Sigma(w) from the result of a solver that works on the real axis."""
    assert result.omega is not None
    sites = [result.impurities[impurity.first] for impurity in model.layout.impurities]
    dynamic = [
        impurity.components.of(site.sigma_w - moment_matrices(site)[0])[None]
        for impurity, site in zip(model.layout.impurities, sites, strict=True)
        if site.sigma_w is not None
    ]
    return RealSigma(RealMesh(result.omega), dynamic, [0.0] * len(sites), "the solver works on the real axis")


def by_continuation(
    team: Team,
    model: Model,
    given: Spectra,
    solutions: Sequence[ImpuritySolution],
    in_gap: bool,
    default: Result | None,
    local_greens: LocalGreens,
) -> RealSigma:
    """Continue Sigma, or G, from the Matsubara axis. Of degenerate flavours only one is continued."""
    mesh, impurities, by_green = model.summary.real_mesh(), model.layout.impurities, given.route == "dyson"
    method: Method = given.method if given.method != "auto" else "maxent" if model.plan.samples else "pade"
    sources = {
        (number, int(flavour)): Source(
            model.mesh, solution, flavour, model.largest_u, model.hopping, model.plan.time_step
        )
        for number, (impurity, solution) in enumerate(zip(impurities, solutions, strict=True))
        for flavour in np.unique(impurity.symmetry.degenerate, return_index=True)[1]
    }
    if all(source.weight < SMALLEST_WEIGHT for source in sources.values()):
        nothing = [np.zeros((1, len(mesh), len(impurity.pattern)), dtype=complex) for impurity in impurities]
        return RealSigma(mesh, nothing, [0.0] * len(impurities), "Sigma is static")
    active = {key: source for key, source in sources.items() if by_green or source.weight >= SMALLEST_WEIGHT}
    requests = [(s.green_request if by_green else s.sigma_request)(method, mesh) for s in active.values()]
    if default is None:
        requests = [replace(request, metal=not (by_green or in_gap)) for request in requests]
    else:
        requests = [
            _with_default(request, default, impurities[number].first, flavour, by_green)
            for request, (number, flavour) in zip(requests, active, strict=True)
        ]
    repaired = {key: causal(found) for key, found in zip(active, continued(team, requests), strict=True)}
    found = {key: pair[0] for key, pair in repaired.items()}

    def assembled(number: int) -> ComplexArray:
        classes = impurities[number].symmetry.degenerate
        firsts = np.unique(classes, return_index=True)[1]
        columns = [found[number, f].at(mesh.nodes) if (number, f) in found else 0j for f in firsts]
        shape = (len(next(iter(found.values())).samples), len(mesh))
        return np.stack([np.broadcast_to(column, shape) for column in columns], axis=-1)[..., classes]

    dynamic = [assembled(number) for number in range(len(impurities))]
    if by_green:
        dynamic = _inverted(model, mesh, dynamic, solutions, local_greens)
    misfits = [
        max((f.misfit for (n, _), f in found.items() if n == number), default=0.0) for number in range(len(impurities))
    ]
    used = " and ".join(sorted({one.method for one in found.values()}))
    warnings = _warnings(method, list(found.values()), max(pair[1] for pair in repaired.values()))
    return RealSigma(mesh, dynamic, misfits, f"{used}, of {'G' if by_green else 'Sigma'}", warnings)


def _with_default(request: Request, default: Result, site: int, flavour: int, by_green: bool) -> Request:
    """Give the continuation an earlier result's spectrum as its default model."""
    shape: RealArray
    if (spectra := default.spectra) is not None:
        own = spectra.impurities[site]
        nodes, shape = spectra.omega, (own.spectrum if by_green else -own.sigma.imag / np.pi)[:, flavour]
    else:
        values = default.impurities[site].g_w if by_green else default.impurities[site].sigma_w
        assert default.omega is not None and values is not None
        nodes, shape = default.omega, -values[:, flavour, flavour].imag / np.pi
    return replace(request, prior=request.prior.shaped_like(nodes, shape))


def _inverted(
    model: Model, mesh: RealMesh, greens: list[ComplexArray], solutions: Sequence[ImpuritySolution], local: LocalGreens
) -> list[ComplexArray]:
    """Find the Sigma(w) for which the lattice has the continued G(w).

    Im Sigma comes from Dyson's equation and is scaled to its known weight. Re Sigma follows by Kramers and Kronig.
    """
    ends = np.cumsum([green.shape[-1] for green in greens])[:-1]
    weights = np.concatenate([np.maximum(solution.sigma.weight.value, 0.0) for solution in solutions])
    start = np.concatenate([s.sigma.with_one_pole(model.mesh, mesh.nodes).real_axis.value for s in solutions], axis=1)

    def joined(sigma: ComplexArray) -> ComplexArray:
        return np.concatenate(local(mesh, np.split(sigma, ends, axis=1)), axis=1)

    samples = []
    for wanted in np.concatenate(greens, axis=-1)[: 1 + DYSON_RESAMPLES]:
        spectra = by_dyson(wanted - 1e-12j, joined, start - 1e-3j)
        samples.append(mesh.retarded(spectra * weights / np.maximum(mesh.widths @ spectra, SMALLEST_WEIGHT)))
    return np.split(np.array(samples), ends, axis=-1)


def matsubara_misfit(model: Model, mesh: RealMesh, dynamic: ComplexArray, solution: ImpuritySolution) -> float:
    """Transform Sigma(w) back, and return its largest miss at the five lowest Matsubara frequencies, in eV."""
    back = SigmaOnMesh(mesh, dynamic).dynamic_at(model.mesh.z[:5, 0]) + solution.sigma.static.value
    return float(np.abs(back - solution.sigma.values.value[:5]).max())


def _warnings(method: Method, found: Sequence[Continued], negative: float) -> tuple[str, ...]:
    warnings = []
    if any(one.method != method for one in found):
        warnings.append("no Pade approximant was causal, so maximum entropy took its place.")
    if (worst := max(one.misfit for one in found)) > BAD_MISFIT:
        warnings.append(
            f"the continuation misses its data by {worst:.1f} errors, so no causal function fits them. Use more "
            "solver.sweeps, and with Hirsch-Fye more solver.slices."
        )
    if negative > NEGATIVE_SHARE:
        warnings.append(f"{negative:.0%} of the continued spectral weight was negative, and was set to zero.")
    return tuple(warnings)
