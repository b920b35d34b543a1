"""The ways in which layers become an image. Each builds on the one below it."""

from typing import NamedTuple


class Assembly(NamedTuple):
    """The stages that an assembly runs, which ``docs/method.rst`` defines."""

    #: Only the excess over the sky is spread. Without this, the widest layer lays the
    #: background over sources that already hold their own.
    has_pedestal: bool = False
    #: That sky is refined as far as the scales nearby resolve it.
    refines: bool = False
    #: The image is smoothed further along its contours.
    polishes: bool = False
    #: Compact sources are fitted, and kept in a layer of their own.
    separates: bool = False
    #: The assembly that serves in its place when only a scale map is given.
    stand_in: str | None = None

    @property
    def needs_origin(self) -> bool:
        """Whether it takes weights from the image that gave the scales."""
        return self.stand_in is not None


ASSEMBLIES = {
    "separated": Assembly(True, True, True, True, stand_in="multiscale"),
    "polished": Assembly(True, True, True, stand_in="multiscale"),
    "multiscale": Assembly(True, True),
    "pedestal": Assembly(True),
    "sum": Assembly(),
}
