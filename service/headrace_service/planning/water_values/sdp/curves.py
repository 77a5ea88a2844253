"""The value of a volume in each node, as chords below it or as tangents above it."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats, Ints


@dataclass(frozen=True, eq=False)
class Pieces:
    """A function for each node, which starts with the value `first`. The other two are by node and piece."""

    first: Floats
    widths: Floats
    slopes: Floats

    def corners(self, start: Floats | float) -> tuple[Floats, Floats]:
        """Volumes and values, if the first piece begins at `start`."""
        volumes, values = np.empty((2, len(self.first), self.widths.shape[1] + 1))
        volumes[:, 0], volumes[:, 1:] = start, self.widths
        values[:, 0], values[:, 1:] = self.first, self.widths * self.slopes
        return volumes.cumsum(axis=1), values.cumsum(axis=1)


@dataclass(frozen=True, eq=False)
class Curves:
    """`values` is by node and volume.

    Without `slopes`, straight lines join the values at the `volumes`. With them, values and slopes are those of
    tangents, one halfway between each two volumes, and the function is the lowest of those.
    """

    volumes: Floats
    values: Floats
    slopes: Floats | None = None

    def pieces(self) -> Pieces:
        widths = np.diff(self.volumes)
        if self.slopes is None:
            return Pieces(
                self.values[:, 0], np.broadcast_to(widths, self.values[:, 1:].shape), np.diff(self.values) / widths
            )
        middles, bends = halfway(self.volumes), -np.diff(self.slopes)
        apart = np.diff(middles)
        crossing = (np.diff(self.values) - self.slopes[:, 1:] * apart) / np.where(bends > 0, bends, np.inf)
        ends = middles[:-1] + np.clip(crossing, 0, apart)
        widths = np.diff(ends, prepend=self.volumes[0], append=self.volumes[-1])
        return Pieces(self.values[:, 0] - self.slopes[:, 0] * (middles[0] - self.volumes[0]), widths, self.slopes)

    def as_tangents(self) -> "Curves":
        """Concave chords, as the same function."""
        return Curves(self.volumes, halfway(self.values), self.pieces().slopes)

    def at(self, volumes: Floats) -> Floats:
        """By volume and node."""
        if self.slopes is not None:
            return along(volumes, *self.pieces().corners(self.volumes[0])).T
        piece = self.piece_of(volumes)
        share = (volumes - self.volumes[piece]) / (self.volumes[piece + 1] - self.volumes[piece])
        return np.asarray((self.values[:, piece] * (1 - share) + self.values[:, piece + 1] * share).T)

    def own(self, nodes: Ints, volumes: Floats) -> Floats:
        """For each pair of a node and a volume, on the chords."""
        piece = self.piece_of(volumes)
        share = (volumes - self.volumes[piece]) / (self.volumes[piece + 1] - self.volumes[piece])
        return np.asarray(self.values[nodes, piece] * (1 - share) + self.values[nodes, piece + 1] * share)

    def piece_of(self, volumes: Floats) -> Ints:
        return np.searchsorted(self.volumes[1:-1], volumes, side="right")

    def raised(self, amount: Floats | float) -> "Curves":
        return Curves(self.volumes, self.values + amount, self.slopes)


def halfway(values: Floats) -> Floats:
    return (values[..., 1:] + values[..., :-1]) / 2


def along(volumes: Floats, corners: Floats, values: Floats) -> Floats:
    """Each node's function at the same volumes."""
    return np.array([np.interp(volumes, *own) for own in zip(corners, values, strict=True)])
