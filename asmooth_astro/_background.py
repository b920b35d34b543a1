"""The background that is measured in a ring around the kernel."""

from dataclasses import dataclass

from ._engine.backgrounds import Ring
from ._engine.kernels import KERNELS
from ._errors import InputError
from ._parameters import positive_number

_WIDEST_RING = 100


@dataclass(frozen=True)
class AnnulusBackground:
    """A local background, measured in a ring that grows with the kernel.

    Parameters
    ----------
    inner, outer : float, optional
        The radii of the ring in units of the smoothing scale σ; ``outer`` is from 1
        to 100. The defaults are 3 and 4 for the Gaussian kernel, and 1 and 4/3 for
        the top-hat.

    Notes
    -----
    The ring is at least one pixel wide and never holds the centre pixel. It must fit
    in the image, so a larger ``outer`` lowers the largest σ.

    Examples
    --------
    >>> from asmooth_astro import AdaptiveSmoother, AnnulusBackground
    >>> from asmooth_astro.datasets import simulate
    >>> ring = AnnulusBackground(inner=4, outer=6)
    >>> result = AdaptiveSmoother()(simulate().counts, background=ring)
    """

    inner: float | None = None
    outer: float | None = None

    def __post_init__(self) -> None:
        for name in ("inner", "outer"):
            if getattr(self, name) is not None:
                positive_number(getattr(self, name), name, most=_WIDEST_RING)
        if self.outer is not None and self.outer < 1:
            raise InputError(
                f"outer={self.outer:g} puts the annulus within the kernel, where it "
                "measures the source itself; give at least 1, in units of σ"
            )
        if self.inner is not None and self.outer is not None:
            self._ring("gaussian")

    def _ring(self, kernel: str) -> Ring:
        inner = float(self.inner or KERNELS[kernel].inner)
        outer = float(self.outer or KERNELS[kernel].outer)
        if outer <= inner:
            raise InputError(
                f"the annulus has {outer=:g} and {inner=:g}; make outer the larger"
            )
        return Ring(inner, outer)
