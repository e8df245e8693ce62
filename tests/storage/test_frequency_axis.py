import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lab_files import save

from chansounder.storage import import_scans


def scan_at(folder, printed, unit="GHz", name="a.s2p"):
    lines = [f"{cell} 0 0 0.5 -3 0.5 -3 0 0" for cell in printed]
    text = "\n".join([f"# {unit} S MA R 50", *lines])
    if name.endswith("csv"):
        text = "\n".join([f"Freq ({unit}),S21 (dB)", *(f"{cell},-6" for cell in printed)])
    return import_scans(save(folder / name, text + "\n"))[0]


@pytest.mark.parametrize("name", ["a.s2p", "a.csv"])
@pytest.mark.parametrize(
    "printed",
    [
        ["0.01", "0.05", "0.1"],
        ["1.00", "1.10", "1.21", "1.30", "1.40", "1.49", "1.60", "1.70", "1.80"],
        [f"{value:.6f}" for value in np.round(np.linspace(28, 28.121, 21), 3)],
        [f"{value:.9g}" for value in np.geomspace(1, 30, 21)],
    ],
)
def test_an_uneven_axis_is_kept_and_said_to_be(tmp_path, printed, name):
    scan = scan_at(tmp_path, printed, name=name)
    np.testing.assert_allclose(scan.frequency_hz, np.array(printed, float) * 1e9, rtol=1e-15)
    assert scan.metadata["notes"][0].code == "axis-uneven"


@given(
    st.floats(1, 90),
    st.floats(0.0101, 0.1),
    st.integers(8, 60),
    st.sampled_from([".3f", ".5g", ".4e"]),
)
def test_a_rounded_axis_is_made_even_within_its_last_digit(
    tmp_path_factory, start, step, count, form
):
    printed = [format(value, form) for value in start + step * np.arange(count)]
    scan = scan_at(tmp_path_factory.getbasetemp(), printed)
    moved_hz = np.abs(scan.frequency_hz - np.array(printed, float) * 1e9).max()
    assert moved_hz <= 0.5002e6
    assert np.ptp(np.diff(scan.frequency_hz)) < 100
    assert moved_hz < 20 or scan.metadata["notes"][0].code == "axis-changed"


def test_the_advice_on_a_nearly_even_axis_makes_it_even(tmp_path, follow):
    scan_at(tmp_path, np.round(np.linspace(28e9, 28.121e9, 21), -6), "Hz")
    status, _, notes = follow("import", tmp_path / "a.s2p", "--dry-run", status=0)
    assert (status, "uneven" in notes, "replace the file's own" in notes) == (0, False, True)
