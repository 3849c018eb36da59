"""Figures of one result's transport."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcdmft.report.style import Plot, Run, add_legend, coloured, new_axes, shown


def transport(runs: Sequence[Run]) -> Iterator[Plot]:
    function, left = new_axes("ε - μ (eV)", "transport function (1/Å)")
    optical, right = new_axes("photon energy (eV)", "σ(ω) (1 / (Ω cm))")
    reach, top, typical, near_mu = 0.0, 0.0, np.inf, 0.0
    for run, colour in coloured(runs):
        if (found := run.result.transport) is None:
            continue
        label = shown(run.label) * (len(runs) > 1)
        left.plot(found.omega, mean := np.einsum("eaa->e", found.transport_function) / 3, color=colour, label=label)
        near_mu = max(near_mu, mean[np.abs(found.omega) <= 0.7 * np.abs(found.omega).max()].max())
        if (optics := found.optics) is None:
            continue
        alike = np.allclose(optics.weight, optics.weight[0], rtol=0.01)
        for axis, style in enumerate(["-"] if alike else ["-", "--", ":"]):
            name = ": ".join(filter(None, [label, "" if alike else "xyz"[axis] * 2]))
            right.semilogy(
                optics.omega, np.maximum(optics.conductivity[:, axis], 1e-30), style, color=colour, label=name
            )
        weight = np.cumsum(np.gradient(optics.omega) * optics.conductivity.sum(axis=1))
        reach = max(reach, 1.2 * np.interp(0.97 * weight[-1], weight, optics.omega))
        top = max(top, optics.conductivity.max())
        typical = min(typical, weight[-1] / 3 / optics.omega[-1])  # a sharp Drude peak must not hide all else
    if left.lines:
        left.set_ylim(0, 1.1 * near_mu or None)  # a far band without scattering would flatten all else
        add_legend(left)
        caption = (
            "The transport function, averaged over the axes. Ripples of a plain sum that are narrower than T cancel."
        )
        yield Plot("Transport", "transport_function", caption, function)
    if top > 0:
        right.set(xlim=(0, reach), ylim=(min(top / 3e3, typical / 30), 2 * top))
        add_legend(right)
        yield Plot("Transport", "optical_conductivity", "The optical conductivity.", optical)
