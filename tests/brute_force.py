"""The method as sums over pairs of pixels. It shares no code with the package."""

import math
from functools import cache
from statistics import median

import numpy as np

FIRST = {"gaussian": 1 / math.sqrt(9 * math.pi), "tophat": 1 / math.sqrt(math.pi)}
RADII = {"gaussian": (3, 4), "tophat": (1, 4 / 3)}


def single(value):
    return float(np.float32(value))


def disc(radius, r):
    return np.clip(radius - r + 0.5, 0, 1)


def kernel_weights(kernel, sigma, r):
    if sigma <= single(FIRST[kernel]):
        return 1.0 * (r == 0)
    if kernel == "tophat":
        return disc(sigma, r)
    return np.exp(-(r**2) / (2 * sigma**2)) * (r <= 3 * sigma)


def ring_weights(radii, sigma, r):
    start = max(radii[0] * sigma, 0.7072)
    return disc(max(radii[1] * sigma, start + 1), r) - disc(start, r)


@cache
def distances(shape, pixel):
    y, x = np.indices(shape)
    return np.hypot(y - pixel[0], x - pixel[1])


def gain(weights):
    return weights.sum() / (weights**2).sum()


@cache
def whole_gain(weights, kind, sigma):
    """The gain of a kernel or a ring that no edge or hole cuts."""
    return gain(weights(kind, sigma, distances((81, 81), (40, 40))))


def li_ma(on, off, alpha):
    on_term = on * math.log((1 + alpha) / alpha * on / (on + off))
    return math.sqrt(
        2 * max(on_term + off * math.log((1 + alpha) * off / (on + off)), 0)
    )


def is_compact(scale, y, x):
    own = max(scale[y, x], 1)
    away, wide = math.floor(3 * own + 0.5), np.pad(scale, 200)
    sides = [(away, 0), (-away, 0), (0, away), (0, -away)]
    around = [wide[200 + y + dy, 200 + x + dx] for dy, dx in sides]
    return all(size >= 4 * own for size in [*around, scale.max()] if size)


class Smoother:
    """``exposure`` is 0 on masked pixels. A ``background`` needs an ``error``."""

    def __init__(
        self,
        counts,
        exposure,
        kernel="gaussian",
        statistic="measurement",
        two_sided=False,
        radii=None,
        variance=None,
        background=None,
        error=None,
        subtract=None,
    ):
        self.counts, self.exposure = np.where(exposure > 0, counts, 0), exposure
        self.kernel, self.statistic, self.two_sided = kernel, statistic, two_sided
        self.radii = radii or RADII[kernel]
        self.variance, self.background, self.error = variance, background, error
        self.subtract = None if subtract is None else subtract * (exposure > 0)

    def measure(self, pixel, sigma, free):
        """Return τ and the background per pixel."""
        r = distances(free.shape, pixel)
        k = kernel_weights(self.kernel, sigma, r) * free
        n = np.sum(k * self.counts)
        known, alpha = 0 if self.subtract is None else self.subtract, 0
        if self.background is None:
            ring = ring_weights(self.radii, sigma, r) * free
            if not np.sum(ring * self.exposure):
                return 0.0, 0.0
            alpha = np.sum(k * self.exposure) / np.sum(ring * self.exposure)
            n_ring = np.sum(ring * self.counts)
            if self.variance is None:
                n_ring = max(n_ring, 0)
                b_variance = alpha**2 * max(n_ring, 1)
            else:
                b_variance = alpha**2 * np.sum(ring * self.variance)
            b = alpha * (n_ring - np.sum(ring * known))
        else:
            b, b_variance = np.sum(k * self.background), np.sum(k * self.error) ** 2
        b += np.sum(k * known)
        if self.variance is None:
            b = max(b, 0)
        level = (b - np.sum(k * known)) / k.sum()

        if self.statistic == "poisson":
            c, on = whole_gain(kernel_weights, self.kernel, sigma), max(n, 1e-9)
            if self.background is None and self.subtract is None:
                cr = whole_gain(ring_weights, self.radii, sigma)
                size = li_ma(c * on, cr * max(n_ring, 1e-9), alpha * c / cr)
            else:
                b = max(b, alpha)
                off = max(b, 1e-9)
                cash = max(2 * c * (on * math.log(on / off) - on + off), 0)
                size = math.sqrt(cash / (1 + c * b_variance / off))
            return size * np.sign(n - b), level
        if self.variance is not None:
            own = np.sum(k * self.variance)
        else:
            own = max(n if self.statistic == "measurement" else b, 1e-9)
        return (n - b) / math.sqrt(own + b_variance), level

    def select(self, low=3.0, high=4.0):
        """Return the maps of σ, τ and the background."""
        free = self.exposure > 0
        maps = np.zeros((3, *free.shape))
        first = single(FIRST[self.kernel])
        last = max(first, single((min(free.shape) - 2) / (2 * self.radii[1])))
        accepted, growth = None, 0.1
        while free.any():
            sigma = min(single(accepted * (1 + growth)), last) if accepted else first
            measured = {
                pixel: self.measure(pixel, sigma, free)
                for pixel in zip(*np.nonzero(free), strict=True)
            }
            size = {
                p: abs(t) if self.two_sided else t for p, (t, _) in measured.items()
            }
            taken = [pixel for pixel in size if size[pixel] >= low * (1 - 1e-9)]
            middle = median(single(size[pixel]) for pixel in taken) if taken else 0
            if accepted and middle > (low + high) / 2 and growth > 0.01:
                growth = max(growth / 2, 0.01)
                continue
            for pixel in measured if sigma == last else taken:
                maps[:, *pixel] = sigma, *measured[pixel]
                free[pixel] = False
            if accepted and middle < low + (high - low) / 4:
                growth = min(growth * 1.5, 0.25)
            accepted = sigma
        return maps

    def convolve(self, image, sigma):
        result = np.zeros(image.shape)
        for pixel in np.ndindex(image.shape):
            r = distances(image.shape, pixel)
            result[pixel] = np.sum(kernel_weights(self.kernel, sigma, r) * image)
        return result

    def refine(self, pedestal, counts, sigma, least):
        """Return the multiscale pedestal, for a σ that is halved for the top-hat."""
        e = self.exposure
        first = sigma[e > 0].min()
        later = sigma > (1.2 * first if first > 0.7 else first)
        y, x = np.indices(e.shape).reshape(2, -1)
        dy, dx = np.abs(y[:, None] - y), np.abs(x[:, None] - x)

        def ratio(above, below, width):
            pairs = np.exp(-(dy**2 + dx**2) / (2 * width**2))
            pairs *= np.maximum(dy, dx) <= math.ceil(4 * width)
            above, below = pairs @ above.ravel(), pairs @ below.ravel()
            return (above / np.where(below > 0, below, np.inf)).reshape(e.shape)

        for k in range(60, -1, -1):
            s, limit = 0.5 * 2 ** (k / 2), 0.5 * 2 ** ((k + 1) / 2)
            if limit < least:
                q = later * np.minimum(1, sigma / limit) ** 4
                change = ratio(q * (counts - pedestal), q * e, s)
                share = ratio(e * later * (sigma <= limit), e, 2.5 * s)
                pedestal = pedestal + e * np.minimum(1, 3 * share) * change
        return pedestal

    def assemble(self, scale, assembly="multiscale"):
        counts = self.counts - (0 if self.subtract is None else self.subtract)
        e, exposed = self.exposure, self.exposure > 0
        scales = np.unique(scale[exposed])
        pedestal = np.zeros(e.shape)
        if assembly != "sum":
            sigma = scales[-1]
            least = next(
                least
                for least in scales[::-1]
                if np.sum(scale >= least)
                >= min(0.03 * exposed.sum(), 6.2832 * least**2)
                or least == scales[0]
            )
            last = scale >= least
            mean = counts[last].sum() / e[last].sum()
            pedestal = e * mean
            if len(scales) > 1:
                prior = 0.01 * self.convolve(e, sigma)
                above = self.convolve(last * counts, sigma) + prior * mean
                below = self.convolve(last * e, sigma) + prior
                pedestal[exposed] = e[exposed] * above[exposed] / below[exposed]
        if assembly in ("multiscale", "polished"):
            half = 0.5 if self.kernel == "tophat" else 1
            pedestal = self.refine(pedestal, counts, half * scale, half * least)
        image = pedestal.copy()
        for sigma in scales:
            target = np.zeros(e.shape)
            target[exposed] = e[exposed] * self.convolve(e, sigma)[exposed] ** -0.75
            for pixel in zip(*np.nonzero(scale == sigma), strict=True):
                r = distances(e.shape, pixel)
                share = target * kernel_weights(self.kernel, sigma, r)
                image += (counts[pixel] - pedestal[pixel]) * share / share.sum()
        if assembly == "polished" and len(scales) > 1:
            image = self.polish(image, scale)
        if self.subtract is None and counts.min() >= 0 > image.min():
            image = image.clip(0) * image.sum() / image.clip(0).sum()
        return image

    def is_lone(self, rate, scale, variance, known, pixel):
        r = distances(scale.shape, pixel)
        around = (r > 0) & (r < 1.5) & (self.exposure > 0)
        first = scale[scale > 0].min()
        if scale[pixel] != first or (scale[around] == first).any():
            return False
        counts = self.counts[pixel]
        high = self.exposure[pixel] * rate[around].max() + known[pixel]
        low = self.exposure[pixel] * rate[around].min() + known[pixel]
        above, below = (counts, low) if self.variance is None else [variance[pixel]] * 2
        return counts - high > 3 * math.sqrt(above) or (
            self.two_sided and low - counts > 3 * math.sqrt(max(below, 0))
        )

    def polish(self, image, scale):
        """Polish the list of the pixels that take part, with a matrix for each blur."""
        e, used = self.exposure, self.exposure > 0
        rate = image / np.where(used, e, 1)
        known = np.zeros(e.shape) if self.subtract is None else self.subtract
        v = np.maximum(image + known, 0) if self.variance is None else self.variance
        zero, floor = 0, median(rate[rate > 0]) / 2
        if self.variance is not None or self.subtract is not None:
            nu = median((np.sqrt(v) / np.where(used, e, 1))[used & (v > 0)]) / 2
            zero, floor = np.percentile(rate[used], 5) - nu, nu / 50
        for pixel in zip(*np.nonzero(used), strict=True):
            used[pixel] = not self.is_lone(rate, scale, v, known, pixel)
        pixels = zip(*np.nonzero(used), strict=True)
        c = np.array([4 if is_compact(scale, *pixel) else 1 for pixel in pixels])
        f, e, v, known, counts = (x[used] for x in (rate, e, v, known, self.counts))
        apart = [np.abs(place[:, None] - place) for place in np.nonzero(used)]

        def gaussian(s):
            reach = math.ceil(4 * s)
            total = sum(
                math.exp(-(k**2) / (2 * s**2)) for k in range(-reach, reach + 1)
            )
            dy, dx = (
                np.exp(-(d**2) / (2 * s**2)) * (d <= reach) / total for d in apart
            )
            return dy * dx

        def z(r, s):
            total = 2 * math.pi * s**2 * gaussian(s / math.sqrt(2))
            if self.variance is not None:
                return total @ (counts - known - e * r) / np.sqrt(total @ v)
            seen, due = np.maximum([total @ counts, total @ (e * r + known)], 0)
            return 2 * np.sqrt(seen + 0.25) - 2 * np.sqrt(due + 0.25)

        doubt, peaks, s = 0, 0, 1
        while s <= scale.max():
            near, wide = gaussian(s), gaussian(3 * s)
            mean = near * e / (near @ e)[:, None]
            g = np.exp(mean @ np.log(np.maximum(f - zero, floor)))
            fit = near * e * g**-1.5
            fit /= fit.sum(1)[:, None]
            noise = fit @ (v / e) / (4 * math.pi * s**2 * (near @ e))
            dg, df = g - (fit @ g)[:, None], f - (fit @ f)[:, None]
            slope = (fit * dg * df).sum(1) / ((fit * dg**2).sum(1) + 3 * noise)
            h = fit @ f + slope * (g - fit @ g)
            doubt = (doubt + (mean @ z(h, s) ** 2) ** 4) / 3
            change = (h - f) / (1 + doubt + peaks)
            peak = z(fit @ g + zero, s)
            peak = peak if self.two_sided else peak.clip(0)
            peaks += (mean @ (c * peak**2) / 2) ** 4
            f = f + change - g * (wide @ (e * change / (wide @ (e * g))))
            s *= 2
        image = image.copy()
        image[used] = e * f
        return image
