"""The options of a run, and its assemblies. Released pickles name this module."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Options:
    """The checked options of a run, with scales in pixels."""

    snr_min: float = 3.0
    snr_max: float = 4.0
    kernel: str = "gaussian"
    statistic: str = "measurement"
    two_sided: bool = False
    scale_min: float | None = None
    scale_max: float | None = None
    assembly: str = "multiscale"
    exact: bool = False

    @property
    def threshold(self) -> float:
        """The S/N at which a pixel is taken, lowered a little to allow for rounding."""
        return self.snr_min * (1 - 1e-9)

    def strength(self, snr: NDArray[np.floating]) -> NDArray[np.floating]:
        """Return what is compared with the threshold: the S/N, or its magnitude."""
        return np.abs(snr) if self.two_sided else snr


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
