"""Whether one site is the image of another, under a rotation, a spin flip or time reversal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcdmft.arrays import ComplexArray, adjoint
from hpcdmft.impurity.angular import frame_rotation
from hpcdmft.sites.basis import nearest_to_identity
from hpcdmft.sites.layout import Site
from hpcdmft.sites.rotations import mismatch, rotations_between
from hpcdmft.sites.spinors import TimeReversal, along_axis, pair_order
from hpcdmft.sites.survey import SiteSurvey

# The mismatch of G up to which sites are found to be equivalent, and up to which they may be declared so.
FOUND_WITHIN = 1e-3
DECLARED_WITHIN = 2e-2


@dataclass(frozen=True)
class Candidate:
    """The site `number` as an image of its `parent`. If `flipped`, the spins are exchanged, or time is reversed."""

    survey: SiteSurvey
    parent: int
    number: int
    flipped: bool

    @classmethod
    def between(cls, survey: SiteSurvey, parent: int, number: int) -> list["Candidate"]:
        """Return the ways in which the two may be related. There are none if the input tells them apart."""
        first, second = survey.shells[parent], survey.shells[number]
        ours, theirs = ((len(s.orbitals), s.double_counting, abs(s.spin), s.favoured is None) for s in (first, second))
        if ours != theirs or not np.allclose(
            first.interaction.pair_energies, second.interaction.pair_energies, 0, 1e-9
        ):
            return []
        opposite = first.spin != second.spin
        flips = [opposite, not opposite] if survey.has_spinors else [opposite]
        return [cls(survey, parent, number, flipped) for flipped in flips if not (flipped and survey.in_field)]

    def images(self, impurity: int, tolerance: float) -> Iterator[tuple[Site, str]]:
        """Yield the site, for each rotation that maps G and the interaction; and any remark about it."""
        survey, second = self.survey, self.survey.shells[self.number]
        marks, given, declared = self._marks(), self._given_rotation(), second.equivalent_to is not None
        off = 0.0 if given is None else mismatch(*marks, given)
        likely = ([] if given is None else [given]) + self._likely_rotations()
        rotations = [own for own in likely if mismatch(*marks, own) <= tolerance]
        if second.basis is None or declared:
            rotations += rotations_between(*marks, tolerance, likely, survey.has_spinors)
        elif given is not None:
            rotations = [given] * (off <= tolerance)
        source = "its basis" if second.basis is not None else "the rotation in the lattice's file"
        remark = (
            f"impurity {self.number + 1}: in {source}, its local G differs from that of impurity {self.parent + 1} by "
            f"{off:.0%}. A rotation that does map it is used instead."
        ) * (off > tolerance and (declared or not survey.has_spinors))
        fitting = [own for own in rotations if self._maps_interaction(own)]
        for rotation in fitting or rotations * declared:
            yield self._site(impurity, rotation, mismatch(*marks, rotation)), remark

    @property
    def _reverses_time(self) -> bool:
        return self.flipped and self.survey.has_spinors

    def _marks(self) -> tuple[ComplexArray, ComplexArray]:
        """Return what a rotation must map: G of both spins, the starting field, and a magnetic field."""
        survey = self.survey

        def marks(site: int, step: int) -> ComplexArray:
            shell, basis = survey.shells[site], survey.bases[site]
            columns = basis[:, np.arange(len(basis)) * shell.interaction.orbitals // len(basis) == shell.favoured]
            fields = [shell.spin * shell.spin_along_axis, survey.zeeman(site)] if survey.has_spinors else []
            return np.concatenate([*survey.greens[site][::step], [columns @ adjoint(columns), *fields]])

        first = marks(self.parent, 1)
        return first.swapaxes(1, 2) if self._reverses_time else first, marks(self.number, -1 if self.flipped else 1)

    def _given_rotation(self) -> ComplexArray | None:
        """Return the rotation that the settings or the lattice's file imply."""
        first, second = self.survey.shells[self.parent], self.survey.shells[self.number]
        if second.basis is not None:
            return self._after_reversal(self.survey.bases[self.number] @ adjoint(self.survey.bases[self.parent]))
        if first.suggested_basis is not None and second.suggested_basis is not None:
            return self._after_reversal(second.suggested_basis @ adjoint(first.suggested_basis))
        return None

    def _likely_rotations(self) -> list[ComplexArray]:
        """Return the turns of the spin that carry along the local axes, or the starting moment."""
        if not self.survey.has_spinors:
            return []
        first, second = self.survey.shells[self.parent], self.survey.shells[self.number]
        same = np.eye(first.interaction.orbitals)
        with_axes = np.kron(same, frame_rotation(second.frame) @ adjoint(frame_rotation(first.frame)))
        before, after = (first.spin or 1) * first.axis, (second.spin or 1) * second.axis
        with_moment = along_axis(same, after) @ adjoint(along_axis(same, -before if self.flipped else before))
        return [self._after_reversal(with_axes), self._after_reversal(with_moment)]

    def _after_reversal(self, rotation: ComplexArray) -> ComplexArray:
        if not self._reverses_time:
            return rotation
        reversal = self.survey.reversals[self.parent] or TimeReversal.expected(self.survey.shells[self.parent])
        return rotation @ reversal.matrix

    def _maps_interaction(self, rotation: ComplexArray) -> bool:
        wanted, own = self.survey.interactions[self.parent], self.survey.interactions[self.number]
        if self.flipped and not self._reverses_time:
            rotation = np.kron(rotation, [[0, 1], [1, 0]])
        wanted = wanted.time_reversed() if self._reverses_time else wanted
        return wanted.distance(own.transformed(rotation)) <= FOUND_WITHIN * np.abs(wanted.matrix).max()

    def _site(self, impurity: int, rotation: ComplexArray, difference: float) -> Site:
        """Give the site the images of its parent's orbitals, in the order of its own."""
        survey, shell, theirs = self.survey, self.survey.shells[self.number], self.survey.bases[self.parent]
        mapped = rotation @ (theirs.conj() if self._reverses_time else theirs)
        if shell.basis is None and survey.has_spinors:
            order = pair_order(mapped, shell)
        else:
            order = nearest_to_identity(mapped if shell.basis is None else adjoint(survey.bases[self.number]) @ mapped)[
                1
            ]
        flavours = order if survey.has_spinors else (2 * order[:, None] + (np.arange(2) ^ self.flipped)).ravel()
        return Site(shell.orbitals, mapped[:, order], impurity, flavours, difference, self._reverses_time)
