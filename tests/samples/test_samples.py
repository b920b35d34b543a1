"""The list of public files, and the skies on which the figures rest."""

import hashlib
import re

import numpy as np
import pytest
from truths import observed, scenes, skies

from asmooth_astro._samples import observations


def test_every_file_is_pinned_to_a_commit_and_a_checksum():
    sources = observations.sources()
    assert len({source.file for source in sources}) == len(sources) > 0
    for source in sources:
        pattern = r"\w+/[\w.]+ [\w-]+/[\w-]+ [0-9a-f]{40} \S+ [0-9a-f]{64}"
        assert re.fullmatch(pattern, " ".join(source))


def test_the_fetched_files_are_the_published_ones(data_dir):
    for source in observations.sources():
        digest = hashlib.sha256((data_dir / source.file).read_bytes()).hexdigest()
        assert digest == source.sha256, source.file


def test_a_misspelt_name_is_no_reason_to_skip():
    with pytest.raises(KeyError, match="rosta"):
        observed.find("rosta")


def test_deviance_has_its_closed_form():
    truth = np.full((3, 3), 4.0)
    assert scenes.deviance(truth, truth) == 0
    assert scenes.deviance(truth, 2 * truth) == pytest.approx(8 * (1 - np.log(2)))


@pytest.mark.parametrize("sky", [skies.horsehead, skies.ridge, skies.arches])
def test_a_real_image_becomes_a_sky_of_the_given_depth(sky):
    truth = sky(10)
    assert (truth.mean(), truth.min()) == pytest.approx((10, 1))
