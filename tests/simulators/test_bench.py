"""The simulators' grammar and physics, without a driver."""

import numpy as np
import pytest
import small_bench as sb
from hypothesis import given
from hypothesis import strategies as st

from chansounder import InputError
from chansounder.simulators import SimulatedBench
from chansounder.simulators._wire import Conversation


def talker(device):
    def say(line):
        with device.bench.clock.lock:
            return device.respond(line).decode("latin-1").strip()

    return say


def trace(pna):
    text = pna("FORM ASC,0;:SENS:SWE:MODE SING;:CALC:DATA? SDATA")
    return np.array(text.split(","), float).view(complex)


@pytest.fixture
def devices(tmp_path):
    def build(*changes):
        with SimulatedBench(sb.campaign(tmp_path, *changes)) as bench:
            return [talker(device) for device in bench._devices]

    return build


@pytest.mark.parametrize(
    "line",
    [
        "SENS1:FREQ:STAR 2.5E9",
        "sense:frequency:start 2.5 GHz;",
        ":FREQ:STAR\t2500mhz\r",
        "SENS:FREQ:STOP 3e9;STAR +.25e10",
        "SENS:FREQ:STOP 3e9;*CLS;STAR 2.5e9;:SENS:SWE:POIN 3",
    ],
)
def test_one_command_in_many_spellings(devices, line):
    pna, _ = devices()
    assert pna(line) == ""
    assert pna("SENS:FREQ:STAR?;:SYST:ERR?") == '+2.5000000000000E+009;+0,"No error"'


def test_errors_queue_up_in_order_and_a_failed_query_is_silent(devices):
    pna, _ = devices()
    for line in ("SENS:FREQU:STAR?", "SENS:SWE:POIN", "SENS:SWE:MODE FAST", "SENS:BAND 1 parsec"):
        assert pna(line) == ""
    assert [pna("SYST:ERR?")[:4] for _ in range(5)] == ["-113", "-109", "-224", "-131", '+0,"']
    assert pna("CALC:PAR:EXT 'a;''b\"',\"B/R1,1\";CAT?") == '"CH1_S21_1,S21,a;\'b",B/R1_1"'
    assert float(pna("SENS:BAND 1100;BAND?")) == 1500


@pytest.fixture(scope="module")
def every_device(tmp_path_factory):
    tables = {
        n: {"driver": n, "address": sb.SOCKET.format(n)} for n in ("grbl", "innco", "ets-lindgren")
    }
    changes = {f"instruments.{n}": t for n, t in {**tables, "gen": sb.GENERATOR}.items()}
    changes["instruments.zaber"], found = sb.ZABER, []
    analysers = ("nanovna", "rohde-schwarz-vna", "copper-mountain", "anritsu-vectorstar")
    for extra in (
        changes,
        *({"instruments.vna.driver": d} for d in analysers),
    ):
        with SimulatedBench(sb.campaign(tmp_path_factory.mktemp("any"), extra)) as bench:
            found += bench._devices
    return found


WORDS = "SENS: FREQ: STAR CALC: DATA? SDATA ; : , ' 1e999 -1 0 1PA 1TB? scan $J= X F SK LD DV *OPC?"
WORDS += " /1 move abs set pos PAR2: DEF TRIG:SING"


@given(st.lists(st.sampled_from([*WORDS.split(), " "]) | st.text('az9.#"\xff', max_size=3)))
def test_no_line_breaks_a_simulator(every_device, words):
    for device in every_device:
        assert isinstance(talker(device)("".join(words)), str)


@pytest.fixture(scope="module")
def binary_devices(tmp_path_factory):
    changes = {"instruments.vna.driver": "nanovna-v2", "instruments.rotator": sb.APT}
    with SimulatedBench(sb.campaign(tmp_path_factory.mktemp("any"), changes)) as bench:
        yield bench._devices


BYTES = "23 00|23 10|21 20|21 22|18 30|12 fe|53 04|10 04|65 04|06 00 d0 01|01 00|50 01|ff ff ff"


@given(st.lists(st.sampled_from(BYTES.split("|")).map(bytes.fromhex) | st.binary(max_size=3)))
def test_no_bytes_break_a_simulator(binary_devices, pieces):
    for device in binary_devices:
        replies = Conversation(device, serial=True).replies(b"".join(pieces))
        assert all(isinstance(reply, bytes) for reply in replies)


def test_a_sweep_taken_on_the_move_is_smeared(devices):
    pna, esp = devices({"scan.radius_m": 0.25, "bands.0.if_bandwidth_hz": 100})
    start = trace(pna)
    esp("1MO;1PA10")
    smeared = trace(pna)
    assert esp("1MD?") == "1"
    end = trace(pna)
    assert np.abs(smeared[:3] - start[:3]).max() < 1e-4 < np.abs(smeared[:30] - end[:30]).mean()
    assert np.abs(smeared[-10:] - end[-10:]).max() < 1e-5


def test_noise_follows_power_and_rf_off_leaves_only_noise(devices):
    pna, _ = devices({"bands.0.points": 2001})
    pna("OUTP OFF")
    levels = []
    for power_dbm in (0, -20):
        pna(f"SOUR:POW {power_dbm}")
        levels.append(10 * np.log10(np.mean(np.abs(trace(pna)) ** 2)))
    assert levels == pytest.approx([-114, -94], abs=0.4)


@pytest.mark.parametrize(
    ("line", "works"),
    [("OUTP ON", True), ("OUTP OFF", False), ("OUTP ON;:FREQ 28.00005 GHZ", False)],
)
def test_a_generator_that_is_off_or_mistuned_gives_noise(devices, line, works):
    pna, _, generator = devices({"instruments.gen": sb.GENERATOR})
    pna("SENS:FREQ:STOP 28e9")
    generator(f"FREQ 28 GHZ;:POW 0;:{line}")
    level_db = 20 * np.log10(np.abs(trace(pna)).mean())
    assert level_db > -70 if works else level_db < -110


def test_the_default_room_has_the_direct_path_of_the_positions(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path, {"simulation": None})) as bench:
        paths = bench.true_paths("p1")
    distance = np.linalg.norm([4, 3, 0.3])
    direct = paths.strongest_first()[0]
    assert len(paths) == 25
    assert direct.delay_s[0] * sb.C == pytest.approx(distance)
    assert np.degrees(direct.azimuth_rad[0]) == pytest.approx(216.87, abs=0.01)
    friis_db = 20 * np.log10(sb.C / 28.5e9 / (4 * np.pi * distance))
    assert direct.power_db[0] == pytest.approx(friis_db)


@pytest.mark.parametrize("source", ["model", "room"])
def test_a_model_or_a_room_feeds_the_bench(tmp_path, source):
    from chansounder import synthesize
    from chansounder.processing.calibration import calibrate

    (tmp_path / "room.toml").write_text('[room]\nsize_m = [8, 7, 3]\nmaterial = "concrete"\n')
    changes = {"simulation": {source: {"model": "cai-hall", "room": "room.toml"}[source]}}
    session, _ = sb.measure(tmp_path, changes, sb.SECOND, {"simulation.noise_floor_dbm_hz": -174})
    with SimulatedBench.for_session(session) as bench:
        paths = bench.true_paths("p2")
    scan = calibrate(session.scan("p2"))
    assert len(paths) > 5
    truth = synthesize(paths, scan.frequency_hz, scan.geometry, scan.pointing)
    np.testing.assert_allclose(scan.s21, truth, atol=1e-7)


def test_a_fault_that_cannot_strike_is_refused(tmp_path):
    changes = sb.faults({"kind": "feedback-lost", "at_sweeps": [1]})
    with pytest.raises(InputError, match="no instrument of this bench"):
        SimulatedBench(sb.campaign(tmp_path, changes))


def test_a_sweep_ends_when_the_speed_drops_to_zero_during_it(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path), speed=1e-6) as bench:
        pna = bench._devices[0]
        assert talker(pna)("SENS:SWE:MODE SING;MODE?") == "SING"
        bench.speed = 0
        pna.catch_up()
        assert talker(pna)("SENS:SWE:MODE?") == "HOLD"
