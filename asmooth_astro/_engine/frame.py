"""The options of a run. Released pickles name this module, so it cannot move."""

from dataclasses import dataclass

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
