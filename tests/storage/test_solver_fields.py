"""Far fields in closed form, written as CST, HFSS and GRASP write them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lab_files import FREQUENCY_HZ, rows, save, sweeps

from chansounder import ChansounderWarning, InputError
from chansounder.storage import ImportOptions, import_files, import_scans, read_pattern

pytestmark = pytest.mark.filterwarnings("ignore::chansounder.ChansounderWarning")
X, Y, Z = np.eye(3)
THETA, PHI = np.arange(0, 181, 5), np.arange(0, 361, 5)
AZIMUTH, ELEVATION = np.radians(np.meshgrid([-170, -61, 0, 33, 95], [-71, -20, 0, 48]))


def unit_vectors(theta_deg, phi_deg):
    t, p = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    radial = [np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)]
    theta = [np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)]
    return np.moveaxis([radial, theta, [-np.sin(p), np.cos(p), 0 * p]], 1, -1)


def source(electric, ahead=None):
    """A short dipole or, facing `ahead`, a Huygens source, whose squared field is its gain."""

    def field(theta_deg, phi_deg):
        radial, *basis = unit_vectors(theta_deg, phi_deg)
        vector = np.sqrt(1.5) * (electric + 0j * radial)
        if ahead is not None:
            vector = (vector - np.cross(radial, np.cross(ahead, vector))) / np.sqrt(2)
        return np.sum(vector * basis, axis=-1)

    return field


def lines(pairs, *angles):
    return rows([*angles, *(part for own in pairs for part in (own.real, own.imag))], "  ")


def ffs(fields, watts=0.5, axes="0 0 1\n// xAxis\n1 0 0"):
    phi, theta = (grid.ravel() for grid in np.meshgrid(PHI, THETA, indexing="ij"))
    text = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n"
    text += f"// #Frequencies\n{len(fields)}\n// Position\n0 0 0\n// zAxis\n{axes}\n// Powers\n"
    text += "".join(f"{watts * 0.8}\n{watts * 0.9}\n{watts}\n{hz}\n\n" for hz in fields)
    for field in fields.values():
        volts = field(theta, phi) * np.sqrt(376.73 * 0.5 / (2 * np.pi))
        text += f"// >> Total #phi\n73 37\n// >> Phi, Theta\n{lines(volts, phi, theta)}"
    return text


def ffd(fields, theta=THETA, phi=PHI - 180):
    text = "".join(f"{side[0]} {side[-1]} {len(side)}\n" for side in (theta, phi))
    grid = [own.ravel() for own in np.meshgrid(theta, phi, indexing="ij")]
    blocks = (f"Frequency {hz:e}\n{lines(0.01 * field(*grid))}" for hz, field in fields.items())
    return f"{text}Frequencies {len(fields)}\n{''.join(blocks)}"


def cut(fields, basis=1, phis=PHI[:36], start=-180, title="Field data in cuts, {:g} GHz"):
    text, theta = "", np.arange(start, 181, 5)
    for hz, field in fields.items():
        for phi in phis:
            t, p = field(theta, phi)
            cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
            h, v = t * cos - p * sin, t * sin + p * cos
            pairs = {1: (t, p), 2: ((h + 1j * v) / 2**0.5, (h - 1j * v) / 2**0.5), 3: (h, v)}
            text += (
                f"{title.format(hz / 1e9)}\n {start:.1f} 5.0 {len(theta)} {phi:.1f} {basis} 1 2\n"
            )
            text += lines(pairs[basis])
    return text


WRITERS = {"ffs": ffs, "ffd": ffd, "cut": cut}


def assert_is(antenna, field, gain_dbi, atol=0.01):
    expected = np.moveaxis(field(90 - np.degrees(ELEVATION), np.degrees(AZIMUTH)), 0, -1)
    found = antenna.pattern.far_field(AZIMUTH, ELEVATION, 28e9) * 10 ** (antenna.gain_dbi / 20)
    assert antenna.gain_dbi == pytest.approx(gain_dbi, abs=0.03)
    np.testing.assert_allclose(found, expected, atol=atol)


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize(
    ("electric", "ahead"),
    [(X, Z), (Y, Z), ((X - Y) / 2**0.5, Z), (Z, -Y), (Y, X), (Z, None), (X, None)],
)
def test_any_source_comes_to_face_x_and_stand_upright(tmp_path, format, electric, ahead):
    text = WRITERS[format]({28e9: source(1j * electric, ahead)})
    antenna = read_pattern(save(tmp_path / f"a.{format}", text))
    upright = source(-Z, None if ahead is None else X)
    assert_is(antenna, upright, 1.76 if ahead is None else 4.77)


@pytest.mark.parametrize("basis", [1, 2, 3])
def test_right_hand_circular_stays_so(tmp_path, basis):
    text = cut({28e9: source((X - 1j * Y) / 2**0.5, Z)}, basis)
    assert_is(read_pattern(save(tmp_path / "a.txt", text)), source((-Z - 1j * Y) / 2**0.5, X), 4.77)


@pytest.mark.parametrize(
    "text",
    [
        cut({28e9: source(Y, Z)}, 1, phis=[0, 90]),
        cut({28e9: source(X, Z)}, 3, phis=[0, 45, 90], start=0, title=" "),
        cut({28e9: source(X, Z)}, 3, phis=[90]),
        ffd({28e9: source(X, Z)}, theta=PHI - 180),
        ffd({28e9: source(X, Z)}).replace("Frequencies 1\nFrequency 2.800000e+10\n", ""),
        ffs({28e9: source(X, Z)}, watts=-1),
        ffs({28e9: source(X, Z)}, axes="0 1 0\n0 0 1"),
    ],
    ids=["two planes", "quadrant", "one plane", "twice", "no frequency", "no power", "other axes"],
)
def test_the_ways_to_cover_a_sphere(tmp_path, text):
    assert_is(read_pattern(save(tmp_path / "a.txt", text)), source(-Z, X), 4.77)


def test_a_beam_keeps_its_side(tmp_path):
    leaning = source(Y, np.sin(0.3) * X + np.cos(0.3) * Z)
    antenna = read_pattern(save(tmp_path / "a.ffs", ffs({28e9: leaning})))
    assert_is(antenna, source(-Z, np.cos(0.3) * X + np.sin(0.3) * Y), 4.77)


@pytest.mark.parametrize("format", ["ffs", "cut"])
def test_losses_are_kept_and_a_feeds_delay_cancels_nothing(tmp_path, format):
    text = WRITERS[format]({29e9: source(-0.5 * X, Z), 27e9: source(0.5 * X, Z)})
    antenna = read_pattern(save(tmp_path / f"a.{format}", text), frequency_hz=28e9)
    assert antenna.pattern.frequency_hz.tolist() == [27e9, 29e9]
    assert_is(antenna, source(-0.5 * Z, X), 4.77 - 6.02)


@pytest.mark.parametrize("axis", [Z, X])
def test_a_loop_keeps_its_axis_upright(tmp_path, axis):
    def loop(theta_deg, phi_deg):
        radial, *basis = unit_vectors(theta_deg, phi_deg)
        return np.sum(np.sqrt(1.5 + 0j) * np.cross(axis, radial) * basis, axis=-1)

    antenna = read_pattern(save(tmp_path / "a.ffs", ffs({28e9: loop})))
    assert_is(antenna, source(-Z), 1.76)
    horizontal = np.cos(ELEVATION)[..., None] * [0, 1]
    np.testing.assert_allclose(
        antenna.fields(AZIMUTH, ELEVATION, slant_rad=np.pi / 2), horizontal, atol=0.01
    )


@pytest.mark.parametrize(("hpbw_deg", "offset"), [(14, 0 * X), (60, X / 2 + 2 * Z)])
def test_coarse_cuts_keep_their_level_between_the_samples(tmp_path, hpbw_deg, offset):
    def horn(theta_deg, phi_deg):
        beam = 100 / hpbw_deg * np.exp(-2 * np.log(2) * (theta_deg / hpbw_deg) ** 2)
        phase = np.exp(2j * np.pi * unit_vectors(theta_deg, phi_deg)[0] @ offset)
        return source(X, Z)(theta_deg, phi_deg) * beam * phase

    antenna = read_pattern(save(tmp_path / "a.cut", cut({28e9: horn}, 3, phis=[0, 45, 90, 135])))
    theta, phi = hpbw_deg * np.array([0.18, 0.5, 0.55]), 67
    up, left, ahead = unit_vectors(theta, phi)[0].T
    found = antenna.fields(np.arctan2(left, ahead), np.arcsin(up))
    found_db = 20 * np.log10(np.linalg.norm(found, axis=-1)) + antenna.gain_dbi
    true_db = 20 * np.log10(np.linalg.norm(horn(theta, phi), axis=0))
    np.testing.assert_allclose(found_db, true_db, atol=0.1)


def test_of_fields_without_frequencies_the_middle_one_is_taken(tmp_path):
    text = cut({n: source(n / 4 * X, Z) for n in (1, 2, 3)}, phis=[0, 90], title="Field data")
    with pytest.warns(ChansounderWarning, match="the middle one is taken"):
        assert_is(read_pattern(save(tmp_path / "a.cut", text)), source(-Z / 2, X), 4.77 - 6.02)


def test_cuts_in_volts_are_not_taken_for_a_gain(tmp_path):
    with pytest.warns(ChansounderWarning, match="not scaled as a gain"):
        antenna = read_pattern(save(tmp_path / "a.cut", cut({28e9: source(9 * X, Z)})))
    assert antenna.gain_dbi == pytest.approx(4.77, abs=0.03)


def test_import_takes_them_at_either_end_and_converts_them(tmp_path):
    path = save(tmp_path / "a.ffd", ffd({29e9: source(X, Z)}))
    angles = {"azimuth_deg": [0, 90], "departure_azimuth_deg": [0, 90]}
    np.savez(tmp_path / "a.npz", frequency_hz=FREQUENCY_HZ, s21=sweeps(2), **angles)
    (scan,) = import_scans(tmp_path / "a.npz", ImportOptions(antenna=path, far_antenna=path))
    assert [end.antenna.is_polarised for end in scan.aperture.ends] == [True, True]
    import_files(path, tmp_path / "a.csv")
    assert abs(read_pattern(tmp_path / "a.csv").response(np.pi / 2, 0)) == pytest.approx(0.5)


SMALL = {"ffs": ffs, "ffd": ffd, "cut": lambda fields: cut(fields, phis=[0, 90])}
TEXTS = {name: write({27e9: source(X, Z), 28e9: source(X, Z)}) for name, write in SMALL.items()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXTS["cut"].replace("27 GHz", ""), "28 GHz"),
        (TEXTS["cut"].replace(" 1 1 2", " 9 1 2"), "without their phases"),
        (TEXTS["ffs"].replace("3.0", "2.0", 1), "version 3.0"),
        (TEXTS["ffd"].partition("Frequency 2.8")[0], "lacks some of its frequencies"),
    ],
    ids=range(4),
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_pattern(save(tmp_path / "a.txt", text))


@settings(max_examples=20, deadline=None)
@given(st.sampled_from(list(TEXTS)), st.floats(0, 0.45) | st.floats(0.55, 0.99))
def test_a_cut_off_file_is_refused(tmp_path_factory, format, share):
    text = TEXTS[format][: int(share * len(TEXTS[format]))].rpartition("\n")[0].rpartition(" ")[0]
    with pytest.raises(InputError, match=f"a.{format}"):
        read_pattern(save(tmp_path_factory.mktemp("cut") / f"a.{format}", text))


def test_cuts_in_unlike_steps_are_not_filled_with_zeros(tmp_path):
    fields = {28e9: source(X, Z)}
    title, _, *points = cut(fields, phis=[90]).splitlines()
    coarse = "\n".join([title, "-180.0 10.0 37 90.0 1 1 2", *points[::2], ""])
    with pytest.raises(InputError, match="all alike"):
        read_pattern(save(tmp_path / "a.cut", cut(fields, phis=[0]) + coarse))
    short = "\n".join([title, "-90.0 5.0 37 90.0 1 1 2", *points[18:55], ""])
    report = import_files(save(tmp_path / "b.cut", cut(fields, phis=[0]) + short))
    assert "pattern-gaps" in [note.code for note in report.notes]
