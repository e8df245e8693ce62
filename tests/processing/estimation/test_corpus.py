"""Scans measured or solved elsewhere hold to their answers, as `benchmarks/corpus.py` judges."""

import os
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from uca_scenes import listed

corpus = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/corpus.py")))

KNOWN_MISSES = {
    "synthetic/near-line": "the answer's power is the mean over the array, ours is at its centre",
    "sionna-room/circle-d": "pairs of paths at plus and minus one elevation merge",
}


def cases():
    data = os.environ.get("CHANSOUNDER_TEST_DATA")
    files = corpus.scans_in(corpus.corpus_beside(Path(data))) if data else []
    if not files:
        reason = "there is no folder `corpus` beside the one that CHANSOUNDER_TEST_DATA names"
        yield pytest.param(None, id="absent", marks=pytest.mark.skip(reason=reason))
    for file in files:
        reason = KNOWN_MISSES.get(name := corpus.name_of(file), "")
        known = pytest.mark.xfail(bool(reason), reason=reason, raises=AssertionError, strict=False)
        yield pytest.param(file, id=name, marks=known)


@pytest.mark.parametrize("file", list(cases()))
def test_a_scan_holds_to_its_answer(file):
    assert corpus.misses(file) == []


@pytest.mark.parametrize(
    ("fold", "path", "found"),
    [
        ("azimuth", (99.9, 359, 30, np.inf, -2), True),
        ("azimuth", (1, 0, 0, np.inf, 0), False),
        ("azimuth", (0, 3, 0, np.inf, 0), False),
        ("azimuth", (0, 0, 0, np.inf, -4), False),
        ("line", (0, 0, 30, np.inf, 0), False),
        ("plane", (0, 1, 30, np.inf, 0), False),
    ],
)
def test_a_listed_path_stands_for_one_true_path_within_the_gates(fold, path, found):
    columns = ["delay_ns", "azimuth_deg", "elevation_deg", "power_db"]
    twins = pd.DataFrame(np.zeros((2, 4)), columns=columns)
    answer = corpus.Answer(range_ns=100, fold=fold, gates=[0.5, 2, 3], find=1)
    assert len(corpus.pairs(listed(path), twins, answer)) == found
