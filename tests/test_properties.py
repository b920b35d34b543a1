"""What holds for every input: hypothesis draws the shapes, types and options."""

import copy
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from astropy.nddata import NDData, StdDevUncertainty
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from asmooth_astro import AdaptiveSmoother

# Doubtful inputs are the point here. Numerical warnings stay errors.
pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.utils.exceptions.AstropyUserWarning"
)

DTYPES = ["u1", "<i2", ">i2", ">u4", "i8", "<f4", ">f4", "<f8", ">f8"]
LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda image: image[::-1, ::-1].copy()[::-1, ::-1],
    lambda image: image.repeat(2, axis=1)[:, ::2],
]
OPTIONS = st.builds(
    lambda statistic, **options: options | statistic,
    statistic=st.sampled_from(
        [
            {},
            {"statistic": "detection"},
            {"statistic": "poisson"},
            {"statistic": "poisson", "two_sided": True},
        ]
    ),
    snr_min=st.sampled_from([1, 3, 4.5]),
    kernel=st.sampled_from(["gaussian", "tophat"]),
    assembly=st.sampled_from(
        ["separated", "separated", "polished", "multiscale", "pedestal", "sum"]
    ),
    scale_max=st.sampled_from([None, None, 5, 40]),
)


@st.composite
def cases(draw, longest=90):
    """Return the arguments of a call, as read-only arrays in any layout."""
    shape = draw(st.tuples(st.integers(1, longest), st.integers(1, longest)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    counts = np.zeros(shape)
    kind = draw(st.sampled_from(["sky", "sky", "sky", "zeros", "one", "huge"]))
    if kind == "sky":
        y, x = np.indices(shape)
        blob = np.exp(-((x - shape[1] / 3) ** 2 + (y - shape[0] / 2) ** 2) / 30)
        level = draw(st.sampled_from([0.01, 0.5, 20]))
        counts = rng.poisson(level + 30 * blob + 90 * (rng.random(shape) < 0.003))
        counts = counts.clip(max=255).astype(draw(st.sampled_from(DTYPES)))
    elif kind != "zeros":
        counts.flat[rng.integers(counts.size)] = 1 if kind == "one" else 1e9
    arguments = {"data": counts}
    good = rng.integers(counts.size)
    if share := draw(st.sampled_from([0, 0, 0.05, 0.9])):
        arguments["mask"] = rng.random(shape) < share
        arguments["mask"].flat[good] = False
    if decades := draw(st.sampled_from([0, 0, 0.3, 12])):
        arguments["exposure"] = 10 ** rng.uniform(-decades, 0, shape)
        arguments["exposure"][:, rng.integers(shape[1])] = 0
        arguments["exposure"].flat[good] = 1
    if draw(st.booleans()) and draw(st.booleans()):
        arguments["background"] = rng.uniform(0, 1, shape)
    for name, image in arguments.items():
        arguments[name] = draw(st.sampled_from(LAYOUTS))(image)
        arguments[name].flags.writeable = False
    return arguments


def usable_pixels(arguments):
    usable = ~arguments.get("mask", np.zeros(arguments["data"].shape, bool))
    return usable & (arguments.get("exposure", 1) >= 1e-6)


def assert_identical(one, other):
    for name in ("data", "mask", "scale", "snr", "background", "significant"):
        assert_array_equal(getattr(one, name), getattr(other, name))
    assert_array_equal(one.steps.as_array(), other.steps.as_array())


def check_invariants(arguments, smoother):
    before = copy.deepcopy(arguments)
    result = smoother(**arguments)
    usable = usable_pixels(arguments)
    total = arguments["data"][usable].sum(dtype=float)
    assert_array_equal(result.mask, ~usable)
    assert_allclose(result.data.sum(), total, rtol=1e-9)
    assert result.data.min() >= 0
    for image in (result.data, result.scale, result.snr, result.background):
        assert np.isfinite(image).all()
        assert not image[~usable].any()
    assert (result.scale[usable] > 0).all()
    assert result.steps["n_pixels"].sum() == usable.sum()
    assert_allclose(result.steps["counts"].sum(), total, rtol=1e-9)
    assert result.significant[usable & (result.scale < result.scale.max())].all()
    for name, image in arguments.items():
        assert_array_equal(image, before[name])
        assert not np.shares_memory(image, result.data)


@settings(max_examples=400)
@given(cases(), OPTIONS)
def test_counts_are_conserved_and_all_is_finite(arguments, options):
    check_invariants(arguments, AdaptiveSmoother(**options))


@settings(max_examples=60)
@given(cases(30), OPTIONS)
def test_the_same_holds_on_the_exact_path(arguments, options):
    check_invariants(arguments, AdaptiveSmoother(exact=True, **options))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kernel", ["gaussian", "tophat"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 77), (77, 1), (3, 3), (2, 301)])
def test_kernels_wider_than_the_image(shape, kernel, exact):
    counts = np.random.default_rng(0).poisson(2, shape) + 1
    smoother = AdaptiveSmoother(kernel=kernel, scale_max=5, exact=exact)
    check_invariants({"data": counts}, smoother)


@settings(max_examples=30)
@given(cases(24), OPTIONS, st.sampled_from([np.transpose, np.flipud, np.fliplr]))
def test_the_exact_path_commutes_with_flips(arguments, options, flip):
    smoother = AdaptiveSmoother(exact=True, **options)
    result = smoother(**arguments)
    flipped = smoother(**{name: flip(image) for name, image in arguments.items()})
    assert_array_equal(flipped.scale, flip(result.scale))
    assert_allclose(flipped.data, flip(result.data), atol=1e-9 * result.data.max())


@settings(max_examples=80)
@given(cases(), OPTIONS, st.sampled_from([np.nan, np.inf, -1e30, 1e9]))
def test_what_masked_pixels_hold_does_not_matter(arguments, options, junk):
    mask = ~usable_pixels(arguments)
    smoother = AdaptiveSmoother(**options)
    spoilt = {name: np.where(mask, junk, image) for name, image in arguments.items()}
    assert_identical(smoother(**spoilt | {"mask": mask}), smoother(**arguments))


@settings(max_examples=80)
@given(cases(), OPTIONS, st.sampled_from([1e-20, 0.37, 86400, 1e20]))
def test_the_scale_of_the_exposure_does_not_matter(arguments, options, factor):
    smoother = AdaptiveSmoother(**options)
    exposure = arguments.get("exposure", np.ones(arguments["data"].shape))
    result = smoother(**arguments)
    scaled = smoother(**arguments | {"exposure": exposure * factor})
    assert_array_equal(scaled.scale, result.scale)
    assert_allclose(scaled.data, result.data, atol=1e-9 * result.data.max())


@settings(max_examples=60)
@given(
    cases(),
    st.booleans(),
    st.sampled_from(["gaussian", "tophat"]),
    st.sampled_from(["separated", "polished", "multiscale"]),
)
def test_an_uncertainty_and_negative_pixels_lose_nothing(
    arguments, two_sided, kernel, assembly
):
    rng = np.random.default_rng(0)
    image = arguments["data"] + rng.normal(size=arguments["data"].shape)
    data = NDData(image, uncertainty=StdDevUncertainty(rng.uniform(0, 2, image.shape)))
    smoother = AdaptiveSmoother(kernel=kernel, two_sided=two_sided, assembly=assembly)
    result = smoother(**arguments | {"data": data})
    kept = image[usable_pixels(arguments)]
    assert_allclose(result.data.sum(), kept.sum(), atol=1e-9 * np.abs(kept).sum())
    assert np.isfinite(result.snr).all()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kernel", ["gaussian", "tophat"])
@pytest.mark.parametrize("value", [10, 1e9])
@pytest.mark.parametrize("assembly", ["polished", "multiscale"])
def test_a_lone_pixel_keeps_its_value_and_makes_nothing_else(
    kernel, value, exact, assembly
):
    counts = np.zeros((90, 101))
    counts[40, 33] = value
    result = AdaptiveSmoother(kernel=kernel, exact=exact, assembly=assembly)(counts)
    assert_allclose(result.data, counts, rtol=1e-12, atol=0)
    assert_array_equal(result.significant, counts > 0)
    first = {"gaussian": 1 / np.sqrt(9 * np.pi), "tophat": 1 / np.sqrt(np.pi)}[kernel]
    assert result.scale[40, 33] == np.float32(first)


@pytest.mark.parametrize("assembly", ["separated", "polished", "multiscale"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("kernel", ["gaussian", "tophat"])
def test_a_hot_pixel_leaks_nothing_into_a_sky(kernel, exact, assembly):
    smoother = AdaptiveSmoother(kernel=kernel, exact=exact, assembly=assembly)
    y, x = np.indices((70, 80))
    counts = np.random.default_rng(0).poisson(
        2 + 20 * np.exp(-((x - 40) ** 2 + (y - 30) ** 2) / 50)
    )
    images = []
    for value in (10**4, 10**7):
        counts[33, 44] = value
        images.append(smoother(counts).data)
        images[-1][33, 44] -= value
    assert_allclose(*images, atol=1e-6)


@st.composite
def foreign_maps(draw, shape):
    """Return patches of any few σ, or a σ of its own for each pixel."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    most, n_values = (
        draw(st.sampled_from([2, 9, 60, 1e4])),
        draw(st.sampled_from([1, 2, 7, 999])),
    )
    values = np.exp(rng.uniform(np.log(0.1), np.log(most), n_values))
    y, x = np.indices(shape) // draw(st.sampled_from([1, 5, 30]))
    return values[rng.integers(n_values, size=shape)[y, x]]


@settings(max_examples=100)
@given(cases(150), st.data(), st.sampled_from(["gaussian", "tophat"]))
def test_any_map_keeps_a_flat_sky_flat_and_bands_adding_up(arguments, data, kernel):
    usable = usable_pixels(arguments)
    scale, exposure = data.draw(foreign_maps(usable.shape)), arguments.get("exposure")

    def smooth(image):
        return (
            AdaptiveSmoother(kernel=kernel).apply(image, scale, exposure, ~usable).data
        )

    flat = 7.0 * usable * (1 if exposure is None else exposure)
    assert_allclose(smooth(flat), flat, rtol=1e-8)
    # Each band has a negative pixel, so that none is lifted.
    bands = np.random.default_rng(0).normal(size=(2, *usable.shape))
    bands.reshape(2, -1)[:, usable.argmax()] = -1
    parts = [smooth(band) for band in bands]
    assert_allclose(sum(parts), smooth(sum(bands)), atol=1e-9 * np.abs(parts).max())
    assert_allclose(parts[0].sum(), bands[0][usable].sum(), atol=1e-9 * usable.sum())


@settings(max_examples=100)
@given(cases(150), OPTIONS, st.sampled_from(["counts", "net", "gaussian"]), st.data())
def test_any_polish_keeps_a_flat_sky_flat_and_bands_adding_up(
    arguments, options, noise, data
):
    usable, rng = usable_pixels(arguments), np.random.default_rng(0)
    exact = usable.size < 900 and data.draw(st.booleans())
    if noise == "net":
        arguments["subtract"] = rng.uniform(0, 1, usable.shape)
    elif noise == "gaussian" and options.get("statistic") != "poisson":
        arguments["data"] = rng.normal(arguments["data"], 2)
        arguments["uncertainty"] = 2
    options |= {"assembly": data.draw(st.sampled_from(["separated", "polished"]))}
    result = AdaptiveSmoother(exact=exact, **options)(**arguments)
    again = result.apply(arguments["data"], subtract=arguments.get("subtract"))
    assert_allclose(again.data, result.data, atol=1e-9 * np.abs(result.data).max())
    flat = 7.0 * usable * arguments.get("exposure", 1)
    assert_allclose(result.apply(flat).data, flat, rtol=1e-8)
    bands = rng.normal(size=(2, *usable.shape))
    bands.reshape(2, -1)[:, usable.argmax()] = -1
    parts = [result.apply(band).data for band in bands]
    whole = result.apply(sum(bands)).data
    assert_allclose(sum(parts), whole, atol=1e-9 * np.abs(parts).max())
    assert_allclose(parts[0].sum(), bands[0][usable].sum(), atol=1e-9 * usable.sum())


@pytest.fixture(scope="module")
def wide_field():
    """Large enough to be split into many bands."""
    rng = np.random.default_rng(5)
    y, x = np.indices((701, 900))
    exposure = 1 - 0.4 * x / 900
    blobs = 6 * (np.sin(x / 23) * np.sin(y / 31)) ** 8
    stars = 70 * (rng.random(x.shape) < 1e-3)
    return rng.poisson((0.4 + blobs + stars) * exposure), exposure


@pytest.mark.parametrize(
    "options",
    [{}, {"assembly": "multiscale"}, {"kernel": "tophat"}, {"statistic": "poisson"}],
)
@pytest.mark.parametrize("exposed", [pytest.param(False, marks=pytest.mark.slow), True])
def test_workers_do_not_change_a_bit(wide_field, options, exposed):
    counts, exposure = wide_field
    results = [
        AdaptiveSmoother(workers=n, **options)(
            counts, exposure=exposure if exposed else None
        )
        for n in (1, 2, 7)
    ]
    for result in results[1:]:
        assert_identical(result, results[0])


@pytest.mark.parametrize(
    "kind", ["threads", pytest.param("processes", marks=pytest.mark.slow)]
)
def test_one_smoother_serves_many_callers(wide_field, kind):
    smoother = AdaptiveSmoother()
    images = [wide_field[0][start : start + 300] for start in range(0, 400, 50)]
    with (
        ThreadPoolExecutor(4)
        if kind == "threads"
        else ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    ) as executor:
        results = list(executor.map(smoother, images))
    for image, result in zip(images, results, strict=True):
        assert_identical(result, smoother(image))
