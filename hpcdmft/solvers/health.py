"""How well the Markov chains did."""

from collections.abc import Iterator, Sequence

from hpcdmft.arrays import Array
from hpcdmft.errors import RunError
from hpcdmft.greens.estimate import Estimate
from hpcdmft.solvers.chains import BINS, Sampled, Sampling
from hpcdmft.solvers.protocol import ChainMemory, SamplingReport


def autocorrelation_time(bins: Array) -> float:
    """The longest integrated autocorrelation time of the probes, in sweeps; 0.5 if sweeps are independent.

    It is half the ratio of the binned to the naive variance of the mean.
    """
    sweeps = bins["sweeps"]
    means = Estimate.from_bins(bins["probes"][:, 0], sweeps)
    variances = bins["probes"][:, 1].sum(axis=0) / sweeps.sum() - means.value**2
    fluctuating = variances > 1e-10  # symmetry can fix a probe exactly
    times = 0.5 * sweeps.sum() * means.error[fluctuating] ** 2 / variances[fluctuating]
    return float(times.max(initial=0.5))


def memories(runs: Sequence[Sampled]) -> tuple[ChainMemory, ...]:
    return tuple(ChainMemory(run.configurations, autocorrelation_time(run.bins)) for run in runs)


def report(runs: Sequence[Sampled]) -> SamplingReport:
    def mean(name: str, run: Sampled) -> float:
        return float(run.bins[name].sum() / run.bins["sweeps"].sum())

    if any(run.bins["sign"].sum() <= run.bins["sign"].max() for run in runs):
        raise RunError("the average sign of the Monte Carlo weights is zero within its error")
    return SamplingReport(
        sweeps=int(min(run.bins["sweeps"].sum() for run in runs)),
        sign=min(mean("sign", run) for run in runs),
        acceptance=min(mean("acceptance", run) for run in runs),
        autocorrelation_time=max(autocorrelation_time(run.bins) for run in runs),
        rounding_drift=max(run.rounding_drift for run in runs),
    )


def warnings(report: SamplingReport, sampling: Sampling, warmed: bool) -> Iterator[str]:
    time = report.autocorrelation_time
    if report.acceptance > 0 and report.sweeps < 10 * BINS * time:
        yield (
            f"the autocorrelation time is {time:.0f} sweeps or more, so the error bars are too small. "
            f"Use at least {round(20 * BINS * time, -3):.0f} solver.sweeps; if the time grows with them, the "
            "chains are stuck in different states."
        )
    if report.acceptance > 0 and not warmed and sampling.warmup_after(None) < 5 * time:
        yield f"the warm-up is under five autocorrelation times. Set solver.warmup to {10 * time:.0f}."
    if report.sign < 0.5:
        yield f"the average sign is only {report.sign:.2f}."
    if report.rounding_drift > 1e-3:
        yield f"rounding changed G by {report.rounding_drift:.0e} between checks. With Hirsch-Fye, use more slices."
