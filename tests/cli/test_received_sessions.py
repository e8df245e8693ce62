"""What a colleague's session names is not loaded, sent, read or written unless the user agrees."""

import io
import json
import shutil
import sys

import pytest
import pyvisa
import small_bench as sb

from chansounder import InputError
from chansounder.acquisition import RunControl, load_campaign, run_campaign, settings_to_agree
from chansounder.acquisition._campaign._editing import edit_text
from chansounder.instruments._ports import check_address
from chansounder.simulators import SimulatedBench
from chansounder.storage import open_session

links = pytest.mark.skipif(sys.platform == "win32", reason="Links need a privilege there")
COMMAND = "SENS1:BWID 700"
COMMANDS = {"instruments.vna.setup_commands": [COMMAND]}
LIBRARY = {"instruments.vna.visa_library": "notes.dat"}


@pytest.fixture(autouse=True)
def another_user(tmp_path, monkeypatch):
    """Each test starts with a user who has agreed to nothing, and can change to another."""

    def change(name="second"):
        monkeypatch.setenv("CHANSOUNDER_HOME", str(tmp_path / name))

    change("first")
    return change


@pytest.fixture(autouse=True)
def libraries(monkeypatch):
    """The libraries that PyVISA was asked to load."""
    asked = []

    def refuse(library):
        asked.append(library)
        raise OSError("no VISA here")

    monkeypatch.setattr(pyvisa, "ResourceManager", refuse)
    return asked


def half_measured(campaign, folder):
    control = RunControl()
    run_campaign(campaign, folder, control=control, listeners=[sb.after(5, control.stop)])
    return folder


@pytest.fixture
def simulated(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path)) as bench:
        return half_measured(bench.campaign, tmp_path / "s")


@pytest.fixture
def real(tmp_path):
    """With set-up commands, on instruments that stay at the addresses which the session names."""
    with SimulatedBench(sb.campaign(tmp_path, COMMANDS)) as bench:
        bench.campaign.save(tmp_path / "served.toml")
        yield half_measured(load_campaign(tmp_path / "served.toml"), tmp_path / "s")


def forge(session, changes):
    path = session / "campaign.toml"
    path.write_text(edit_text(path.read_text(), changes))


def test_ones_own_session_resumes_unasked_even_elsewhere(cli, real, tmp_path):
    moved = shutil.move(real, tmp_path / "moved")
    assert cli("resume", moved, "--yes", "--transcript", tmp_path / "wire")[0] == 0
    assert COMMAND in (tmp_path / "wire").read_text()


def test_a_colleagues_commands_wait_for_agreement(cli, real, tmp_path, another_user):
    another_user()
    stored, wire = real / "campaign.toml", tmp_path / "wire"
    for command in (
        ["resume", real, "--yes", "--transcript", wire],
        ["run", stored, "-o", tmp_path / "new", "--yes", "--transcript", wire],
        ["check", stored, "--connect", "--transcript", wire],
        ["selftest", stored, "--yes", "-o", tmp_path / "report"],
        ["jog", stored, "rotator"],
    ):
        status, _, message = cli(*command)
        assert status == 2 and COMMAND in message and "chansounder trust" in message
    assert not wire.exists()
    assert cli("run", stored, "-o", tmp_path / "rehearsal", "--simulate")[0] == 0
    assert settings_to_agree(real)
    assert cli("trust", stored, "--yes")[0] == 0
    assert cli("resume", real, "--yes")[0] == 0
    forge(real, {"instruments.rotator.skip_commands": ["1MO"]})
    assert len(settings_to_agree(real)) == 1


@pytest.mark.parametrize(
    ("typed", "terminal", "status"), [("y\n", True, 0), ("\n", True, 2), ("y\n", False, 2)]
)
def test_only_a_yes_at_the_terminal_is_agreement(
    cli, real, another_user, monkeypatch, typed, terminal, status
):
    another_user()
    monkeypatch.setattr("sys.stdin", keys := io.StringIO(typed))
    monkeypatch.setattr(keys, "isatty", lambda: terminal)
    monkeypatch.setattr("chansounder.cli._live._discard_typed_ahead", lambda: None)
    assert cli("resume", real)[0] == status
    assert bool(settings_to_agree(real)) == bool(status)


def test_agreement_to_a_sessions_library_ends_when_that_changes(cli, real, libraries):
    (library := real.resolve() / "notes.dat").write_text("one")
    forge(real, {"instruments.vna.visa_library": str(library)})
    assert (cli("resume", real, "--yes")[0], libraries) == (2, [])
    cli("trust", real, "--yes")
    assert (cli("resume", real, "--yes")[0], libraries) == (1, [str(library)])
    library.write_text("two")
    assert settings_to_agree(real)


def test_simulators_use_none_of_the_stored_settings(cli, simulated, tmp_path, libraries):
    (mine := tmp_path / "mine.txt").write_text("mine")
    spy = {"instruments.rotator.address": f"spy://loop://?file={mine.as_posix()}"}
    forge(simulated, {**LIBRARY, **COMMANDS, **spy, "instruments.vna.timeout_s": 1e-9})
    assert cli("info", simulated)[0] == 0
    assert cli("replay", simulated, "-o", tmp_path / "again")[0] == 0
    assert cli("resume", simulated, "--yes", "--transcript", tmp_path / "wire")[0] == 0
    assert COMMAND not in (tmp_path / "wire").read_text()
    assert "notes.dat" not in (tmp_path / "again/campaign.toml").read_text()
    sb.measure(tmp_path, LIBRARY, name="own")
    assert (libraries, mine.read_text()) == ([], "mine")


def test_a_replay_reads_no_recording_that_this_user_did_not_name(cli, simulated, tmp_path):
    private = sb.measure(tmp_path, name="private")[0].path
    state = json.loads((simulated / "session.json").read_text())
    (simulated / "session.json").write_text(json.dumps(state | {"replay_of": str(private)}))
    status, _, message = cli("resume", simulated, "--yes")
    assert status == 2 and "chansounder trust" in message
    assert open_session(simulated).summaries[0].sweeps_done == 5


@pytest.mark.parametrize("key", ["simulation.paths", "antennas.rx.pattern"])
def test_the_stored_campaign_names_no_file_outside(cli, simulated, key):
    forge(simulated, {key: "../paths.csv"})
    status, _, message = cli("resume", simulated, "--yes")
    assert status == 2 and "outside" in message


@links
@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_a_resume_writes_through_no_link(cli, simulated, tmp_path, link):
    (mine := tmp_path / "mine.txt").write_text("mine")
    for name in ("session.log", "session.lock"):
        (simulated / name).unlink(missing_ok=True)
        getattr(simulated / name, link)(mine)
    assert cli("resume", simulated, "--yes")[0] == 0
    assert mine.read_text() == "mine"
    assert "Finished p1" in (simulated / "session.log").read_text()


@links
@pytest.mark.parametrize("name", ["calibration", "inputs", "positioners.json", "scans/superseded"])
def test_other_links_are_refused(cli, simulated, tmp_path, name):
    if (simulated / name).exists():
        (simulated / name).rename(tmp_path / "outside")
    (simulated / name).symlink_to(tmp_path / "outside")
    status, _, message = cli("resume", simulated, "--yes", "--repeat", "p1")
    assert status == 2 and "is a link" in message


def test_a_damaged_scan_is_named_kept_and_measured_again(cli, simulated):
    (simulated / "scans/p1_b.h5").write_bytes(b"cut short")
    facts = json.loads(cli("info", simulated, "--json")[1])
    assert [found["code"] for found in facts["diagnostics"]] == ["scan-damaged"]
    assert cli("resume", simulated, "--yes")[0] == 0
    sb.assert_right(open_session(simulated))
    assert (simulated / "scans/superseded/p1_b.1.h5").read_bytes() == b"cut short"


def test_info_outlives_the_campaign_and_prints_no_control_codes(cli, simulated):
    (simulated / "campaign.toml").write_text('"\\u001b[2J" = 1')
    (simulated / "scans/\x9b2J.h5").touch()
    status, printed, _ = cli("info", simulated)
    assert status == 0 and "5/12" in printed and not {"\x1b", "\x9b"} & set(printed)


@pytest.mark.parametrize("state", [{"plan": [1]}, {"identities": 1}, {"replay_of": 1}])
def test_a_damaged_state_is_refused_in_words(cli, simulated, state):
    stored = json.loads((simulated / "session.json").read_text())
    (simulated / "session.json").write_text(json.dumps(stored | state))
    status, _, message = cli("resume", simulated, "--yes")
    assert status == 2 and "damaged" in message


@pytest.mark.parametrize(
    "address",
    [
        *(
            "spy://COM1?file=x",
            "ASRLspy:///dev/null?file=x::INSTR",
            "alt://COM1?class=x",
            "loop://",
        ),
        *("hwgrep://.*", "rfc2217://host:1?logging=debug", "socket://host:1?logging=debug"),
        *("/home/me/x", "/dev/../home/x", "ASRLnotes.txt::INSTR", "ASRL1::spy://x", "PXI::x/y"),
    ],
)
def test_an_undocumented_address_is_refused(address):
    with pytest.raises(InputError):
        check_address(address)


def test_the_documented_addresses_are_taken():
    for address in (
        *("TCPIP0::vna.lab::hislip0,4880::INSTR", "TCPIP::10.0.0.5::gpib0,16::INSTR", "TCPIP::vna"),
        *(
            "TCPIP::[fe80::1]::5025::SOCKET",
            "GPIB::8::INSTR",
            "USB0::0x0957::0x0118::MY-1::0::INSTR",
        ),
        *("COM3", "ASRL3::INSTR", "ASRLCOM12::INSTR", "ASRL/dev/ttyUSB0::INSTR", "my-pna"),
        *("/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0-port0", "/dev/cu.usbserial-14"),
        *("socket://host:4001", "ASRLsocket://host:4001::INSTR", "rfc2217://host:7000"),
    ):
        check_address(address)
