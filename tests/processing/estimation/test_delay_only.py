import numpy as np
import pytest
import skrf
from noted import noted
from scipy.io import loadmat

from chansounder import Pointing, synthesize
from chansounder.processing.estimation import estimate_paths
from chansounder.storage import Scan

EVEN_HZ = np.linspace(27e9, 29e9, 401)
DELAYS_NS = np.array([10, 10.3, 25, 60, 61, 140])
POWERS_DB = np.array([0, -3, -10, -20, -25, -35])


def estimate(frequency_hz, s21):
    s21 = np.atleast_2d(s21)
    pointing = Pointing(np.full(len(s21), np.nan))
    return estimate_paths(Scan(frequency_hz=frequency_hz, s21=s21, pointing=pointing))


def gaussian(rng, rows, columns):
    return rng.normal(size=(rows, 2 * columns)).view(complex) / np.sqrt(2)


def waves(delays_ns, frequency_hz=EVEN_HZ):
    return np.exp(-2j * np.pi * np.outer(delays_ns, frequency_hz) * 1e-9)


def six_paths(frequency_hz, rows, noise):
    rng = np.random.default_rng(0)
    amplitudes = 10 ** (POWERS_DB / 20) * np.exp(2j * np.pi * rng.random((rows, 6)))
    clean = amplitudes @ waves(DELAYS_NS, frequency_hz)
    return clean + noise * gaussian(rng, rows, len(frequency_hz))


@pytest.mark.parametrize("rows", [1, 8])
@pytest.mark.parametrize("noise", [0.01, 0])
def test_shared_delays_are_resolved_below_one_cell(rows, noise):
    s21 = six_paths(EVEN_HZ, rows, noise)
    result = estimate(EVEN_HZ, s21)
    assert result.paths.delay_s * 1e9 == pytest.approx(DELAYS_NS, abs=0.02)
    assert result.paths.power_db == pytest.approx(POWERS_DB, abs=0.5)
    assert np.isnan(result.paths.azimuth_rad).all()
    assert result.diffuse is None
    np.testing.assert_allclose(synthesize(result.paths, EVEN_HZ)[0], s21[0], atol=0.06)


@pytest.mark.parametrize(
    "frequency_hz",
    [
        np.sort(np.random.default_rng(0).uniform(27e9, 29e9, 400)),
        np.geomspace(1e8, 3e9, 601),
        np.r_[np.arange(27e9, 28e9, 2e6), np.arange(28e9, 29e9, 5e6)],
        EVEN_HZ[::-1],
    ],
    ids=["random", "logarithmic", "segmented", "descending"],
)
def test_uneven_frequency_axes(frequency_hz):
    result = estimate(frequency_hz, six_paths(frequency_hz, 1, 0.01))
    assert result.paths.delay_s * 1e9 == pytest.approx(DELAYS_NS, abs=0.02)


def test_the_standard_error_of_one_path_is_the_bound():
    s21 = waves([50]) + 0.1 * gaussian(np.random.default_rng(0), 4, 401)
    bound_s = np.sqrt(12 / (8 * np.pi**2 * 2e9**2 * 4 * 401 / 0.01))
    assert estimate(EVEN_HZ, s21).paths.delay_std_s == pytest.approx([bound_s], rel=0.1, abs=0)


@pytest.mark.parametrize("delay_ns", [0, -0.2, 30])
def test_a_lossy_line_is_one_path_even_at_zero_delay(delay_ns):
    s21 = waves([delay_ns]) * np.linspace(1.3, 0.7, 401)
    result = estimate(EVEN_HZ, s21 + 1e-3 * gaussian(np.random.default_rng(0), 1, 401))
    assert result.paths.delay_s * 1e9 == pytest.approx([delay_ns], abs=0.005)


@pytest.mark.parametrize("rows", [1, 16])
def test_a_diffuse_tail_is_reported_as_such(rows):
    rng = np.random.default_rng(1)
    delays_ns = np.arange(12, 200, 0.1)
    power = np.exp(-delays_ns / 15)
    echoes = gaussian(rng, rows, len(power)) * np.sqrt(0.1 * power / power.sum())
    s21 = [1, 0.3] @ waves([10, 25]) + echoes @ waves(delays_ns) + 0.01 * gaussian(rng, rows, 401)
    result = estimate(EVEN_HZ, s21)
    assert result.paths.delay_s * 1e9 == pytest.approx([10, 25], abs=0.1)
    assert result.diffuse.onset_s == pytest.approx(12e-9, abs=1e-9)
    assert result.diffuse.decay_s == pytest.approx(15e-9, rel=0.15)
    assert result.diffuse.power_db == pytest.approx(-10, abs=1)
    assert result.noise_db == pytest.approx(-40, abs=1.5)


@pytest.mark.parametrize(
    ("rows", "points", "level"), [(1, 16, 1), (1, 401, 1), (16, 401, 1), (2, 64, 0)]
)
def test_noise_alone_gives_nothing(rows, points, level):
    result = estimate(EVEN_HZ[:points], level * gaussian(np.random.default_rng(0), rows, points))
    assert len(result.paths) == 0
    assert result.diffuse is None


def brno(public_data, name):
    links = loadmat(public_data / "brno-60ghz-4x4" / name)["CTF_mat"].reshape(16, 1001)
    return estimate(np.linspace(55e9, 65e9, 1001), links)


def test_the_brno_measurement_gives_its_known_paths_and_a_tail(public_data):
    result = brno(public_data, "CTF.mat")
    strong = result.paths[:5]
    assert strong.delay_s * 1e9 == pytest.approx([8.29, 10.31, 10.63, 15.68, 21.13], abs=0.01)
    assert strong.power_db == pytest.approx([-67.0, -70.8, -74.9, -76.1, -84.6], abs=0.2)
    assert len(result.paths) < 15
    assert result.diffuse is not None


def test_the_second_brno_measurement_has_the_same_direct_path(public_data):
    paths = brno(public_data, "CTF2.mat").paths
    assert paths.delay_s[0] == pytest.approx(8.29e-9, abs=0.012e-9)
    assert paths.power_db[0] == pytest.approx(-67.0, abs=0.2)
    assert len(paths) < 15


@pytest.mark.parametrize(
    ("name", "delay_s"),
    [
        ("ares/OutputCableLinMag.s2p", 5.498e-9),
        ("scikit-rf/MSL100.s2p", 0.709e-9),
        ("hatab-mtrl/Cascade_line_5250u.s2p", 39.8e-12),
    ],
)
def test_a_measured_line_has_its_known_delay(public_data, name, delay_s):
    line = skrf.Network(str(public_data / "instrument-exports" / name))
    paths = estimate(line.f, line.s[:, 1, 0]).paths
    assert paths.delay_s[0] == pytest.approx(delay_s, abs=0.05 / np.ptp(line.f))
    assert np.all(paths.power_db[1:] < paths.power_db[0] - 30)


def test_a_sweep_of_two_step_sizes_is_said_to_repeat_its_paths():
    frequency_hz = np.append(EVEN_HZ[:200], EVEN_HZ[200::2])
    result = estimate(frequency_hz, waves([10], frequency_hz))
    assert result.paths.delay_s[0] == pytest.approx(10e-9, abs=1e-11)
    assert round(noted(result, "delay-aliases").values["power_db"]) == -9
