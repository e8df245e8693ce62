import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
# What each script must print. The antennas of the first are 7.517 m apart.
OUTPUT = {
    "measure_and_estimate.py": ["25.07 ns, 216.9 deg"],
    "unattended_route.py": ["Retrying p0", "Complete. All 72 sweeps", "Measured twice: ['p02']"],
}


@pytest.mark.parametrize("script", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", [script, str(tmp_path / "session")])
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    printed = capsys.readouterr().out
    assert [text for text in OUTPUT[script] if text not in printed] == []
