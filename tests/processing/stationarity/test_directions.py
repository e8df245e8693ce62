import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from planted_scans import horn, scan_of, taps, turn

from chansounder import InputError
from chansounder.processing.stationarity import (
    ClassLevels,
    MarkovChain,
    classify_directions,
    direction_statistics,
)


def classes_of(gains_db, gain_dbi=0.0, rows=slice(None), **options):
    sweeps = taps(np.full(len(gains_db), 20), gains_db)
    scan = scan_of(sweeps, turn(len(gains_db)), horn(gain_dbi=gain_dbi), noise_db=-100)
    return classify_directions(direction_statistics(scan.select(rows)), **options)


def test_two_paths_give_the_closed_forms():
    second_db = np.array([-3, -10, -20, -60])
    sweeps = taps([0.1] * 4, -70) + taps([30.1] * 4, second_db - 70)
    found = direction_statistics(scan_of(sweeps, turn(4), horn(gain_dbi=10), noise_db=-130))
    ratio = 10 ** (second_db[:3] / 10)
    assert found.peak_gain_db == pytest.approx(-90, abs=0.1)
    assert found.delay_spread_s[:3] == pytest.approx(30e-9 * ratio**0.5 / (1 + ratio), rel=0.01)
    assert found.delay_spread_s[3] < 0.05e-9
    assert found.k_factor_db == pytest.approx([3, 10, 20, 40], abs=0.1)


def test_the_published_levels_include_the_antennas_gains():
    raw_db = [-50, -61, -63, -79, -81, -200]
    expected = ["los", "los", "nlos", "nlos", "outage", "outage"]
    assert list(classes_of(raw_db, gain_dbi=25).state) == expected


def test_relative_levels_follow_the_strongest_direction_but_noise_is_outage():
    levels = ClassLevels(los_db=-14, outage_db=-60, relative=True)
    assert list(classes_of([-80, -96, -300], levels=levels).state) == ["los", "nlos", "outage"]


def test_transitions_close_a_turn_and_skip_a_missing_direction():
    gains_db = [-50, -50, -70, -90, -90, -90, -70, -70]
    closed = classes_of(gains_db).chain
    assert closed.counts.tolist() == [[1, 0, 1], [0, 2, 1], [1, 1, 1]]
    assert closed.limiting_distribution == pytest.approx([2 / 8, 3 / 8, 3 / 8])
    assert classes_of(gains_db, close_turns=False).chain.counts[2, 0] == 0
    gapped = classes_of(gains_db, rows=[0, 1, 2, 3, 5, 6, 7]).chain
    assert gapped.counts.tolist() == [[1, 0, 1], [0, 0, 1], [1, 1, 1]]


def test_published_limiting_distributions():
    chain = MarkovChain([[299, 0, 22], [0, 546, 119], [22, 119, 648]])
    assert chain.transition_matrix[2] == pytest.approx([0.0279, 0.1508, 0.8213], abs=5e-5)
    assert chain.limiting_distribution == pytest.approx([0.1808, 0.3746, 0.4445], abs=5e-5)
    two = MarkovChain([[0.6204, 0.3796], [0.0311, 0.9689]])
    assert two.limiting_distribution == pytest.approx([0.0757, 0.9243], abs=5e-5)


@given(st.lists(st.integers(0, 3), min_size=9, max_size=9).filter(any))
def test_every_chain_has_a_limit_that_a_step_leaves_unchanged(counts):
    chain = MarkovChain(np.reshape(counts, (3, 3)))
    limit = chain.limiting_distribution
    assert limit.sum() == pytest.approx(1)
    assert limit @ chain.transition_matrix == pytest.approx(limit, abs=1e-9)


def test_bad_values_are_refused():
    with pytest.raises(InputError, match="square"):
        MarkovChain([[1, 2, 3]])
    with pytest.raises(InputError, match="below the LoS level"):
        ClassLevels(los_db=-80, outage_db=-62)
    with pytest.raises(InputError, match="neighbouring"):
        classes_of([-50])
