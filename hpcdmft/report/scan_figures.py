"""Figures of a scan's table, against the last of its settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from hpcdmft.arrays import Array
from hpcdmft.report.style import COLOURS, Plot, add_legend, new_axes, shown

QUANTITIES = {
    "mu": "μ (eV)",
    "electrons": "electrons",
    "quasiparticle_weight": "Z",
    "double_occupancy": "double occupancy",
    "magnetisation": "magnetisation (μB)",
    "orbital_polarisation": "orbital polarisation",
    "slowest_mode": "slowest mode of the loop",
    "gap": "gap (eV)",
    "specific_heat": "γ (mJ / (mol K²))",
    "resistivity": "ρ (μΩ cm)",
    "thermopower": "S (μV/K)",
    "thermal_conductivity": "κ (W / (m K))",
    "lorenz_number": "L (W Ω / K²)",
}
AXES = {
    "temperature": "temperature (K)",
    "impurity.U": "U (eV)",
    "system.electrons": "electrons",
    "system.mu": "μ (eV)",
}


@dataclass(frozen=True)
class Scan:
    label: str
    settings: list[str]
    columns: dict[str, Array]

    @property
    def axis(self) -> str:
        """Temperature is shown in kelvin, however it was given."""
        last = self.settings[-1]
        return (
            "temperature" if last in ("system.beta", "system.temperature") and "temperature" in self.columns else last
        )

    def lines(self) -> Iterator[tuple[str, Array]]:
        """The converged rows for each value of the other settings."""
        keys = np.array(
            [
                ", ".join(f"{name} = {cell_text(self.columns[name][row])}" for name in self.settings[:-1])
                for row in range(len(self.columns["state"]))
            ]
        )
        for key in dict.fromkeys(keys.tolist()):
            rows = np.flatnonzero((keys == key) & (self.columns["state"] == "converged"))
            x = self.columns[self.axis][rows]
            yield key, rows[np.argsort(x)] if x.dtype == float else rows


def cell_text(value: object) -> str:
    return ("" if np.isnan(value) else f"{value:.6g}") if isinstance(value, float) else str(value)


def against_setting(scans: Sequence[Scan]) -> Iterator[Plot]:
    """Of a quantity that each orbital or site has, the first is shown."""
    for quantity, label in QUANTITIES.items():
        figure, axes = new_axes(AXES.get(scans[0].axis, shown(scans[0].axis)), label)
        colours, seen = cycle(COLOURS), []
        for scan in scans:
            name = next(
                (name for name in scan.columns if name.rpartition(".")[2] == quantity and name not in scan.settings),
                None,
            )
            for key, rows in scan.lines() if name else ():
                values, x = scan.columns[f"{name}"][rows], scan.columns[scan.axis][rows]
                if quantity == "quasiparticle_weight" and "mu_in_gap" in scan.columns:
                    values = np.where(scan.columns["mu_in_gap"][rows] == 1, np.nan, values)  # an insulator has none
                errors = np.hypot(
                    *(
                        scan.columns.get(f"{name}{end}", 0 * scan.columns[f"{name}"])[rows]
                        for end in ("_error", "_mesh_error")
                    )
                )
                text = ": ".join(filter(None, [scan.label * (len(scans) > 1), key]))
                x = x if x.dtype == float else np.array([shown(item) for item in x])
                axes.errorbar(x, values, errors, fmt="o-", color=next(colours), label=shown(text))
                seen += [value for value in values if np.isfinite(value)]
        add_legend(axes)
        if (
            seen
            and np.ptp(seen) > 1e-6 * max(np.abs(seen).max(), 1e-3 * (quantity != "lorenz_number"))
            and label != axes.get_xlabel()
        ):
            if quantity in ("resistivity", "thermal_conductivity") and max(seen) > 30 * min(seen) > 0:
                axes.set(yscale="log", ylim=(min(seen) / 3, 3 * max(seen)))
            elif np.ptp(axes.get_ylim()) > 5 * (size := max(np.ptp(seen), np.abs(seen).max())):
                axes.set_ylim(min(seen) - size / 2, max(seen) + size / 2)  # one error bar would flatten all else
            caption = "Only the points that converged are shown."
            if quantity == "slowest_mode":
                axes.axhline(1.0, color="grey", linestyle=":")
                axes.set_ylim(top=max(axes.get_ylim()[1], 1.03))
                caption = "It reaches 1 at a continuous transition, and where a branch of solutions ends. " + caption
            yield Plot("Scan", f"scan_{quantity}", caption, figure)
