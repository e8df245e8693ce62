import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
# What each script must print.
OUTPUT = {
    "link_simulation.py": ["Rayleigh fading: 0.0151"],
    "overnight_route.py": ["Retrying p01", "stalled", "ended early", "Complete. All 384 sweeps"],
    "turntable_to_report.py": ["91.7 ns", "103.7 ns", "Leakage at", "An echo in the rig"],
    "unattended_route.py": ["Retrying p0", "Complete. All 72 sweeps", "Measured twice: ['p02']"],
}


def test_every_example_is_run():
    assert {path.name for path in EXAMPLES.glob("*.py")} == set(OUTPUT)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a script, checks what it prints, and returns its variables."""

    def run_script(script, *arguments):
        monkeypatch.setattr("sys.argv", [script, *map(str, arguments), str(tmp_path / "new")])
        variables = runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        printed = capsys.readouterr().out
        assert [text for text in OUTPUT[script] if text not in printed] == []
        return variables

    return run_script


def test_a_robot_as_the_operator(run):
    run("unattended_route.py")


def test_the_turntable_tutorial(run, public_data):
    made = run("turntable_to_report.py", public_data / "turntable-5ghz" / "scan.csv")
    assert made["results"].report_path.is_file() and not made["results"].problems
    assert (made["folder"] / "tutorial-turntable.png").is_file()


def test_the_overnight_tutorial_finds_the_line_of_sight_at_every_position(run):
    made = run("overnight_route.py")
    strongest = [scan.paths.strongest_first() for scan in made["results"].scans]
    assert [p.delay_s[0] * 1e9 for p in strongest] == pytest.approx(made["delay_ns"], abs=0.01)
    found_deg = np.degrees([p.azimuth_rad[0] for p in strongest])
    assert found_deg == pytest.approx(made["angle_deg"], abs=0.1)


def test_the_link_tutorial_has_the_error_rate_that_its_channels_imply(run):
    made = run("link_simulation.py")
    gain = np.abs(made["response"]) ** 2
    expected = [erfc(np.sqrt(gain * 10 ** (db / 10) / 2)).mean() / 2 for db in made["snr_db"]]
    assert made["error_rate"][:8] == pytest.approx(expected[:8], rel=0.1)
    assert np.all((made["no_fading"] < expected) & (expected < made["rayleigh"]))
    assert np.load(made["folder"] / "channels.npz")["tau"].shape[0] == 200
