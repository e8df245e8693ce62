"""One contract for each kind of instrument, held by every driver against its simulator."""

import sys
from contextlib import contextmanager

import numpy as np
import pytest
import small_bench as sb

from chansounder import InstrumentError
from chansounder.instruments import (
    Analyser,
    DriverContext,
    Generator,
    LinearPositioner,
    Link,
    Positioner,
    SweepRequest,
    Switch,
    capabilities_of,
    load_driver,
)
from chansounder.simulators import SimulatedBench

SERIAL, HISLIP = "ASRL/dev/ttyUSB1::INSTR", "TCPIP::vna.example::hislip0::INSTR"
UHF = {"bands.0.start_ghz": 0.7, "bands.0.stop_ghz": 1.5}


@contextmanager
def driver_of(folder, name, table, *changes):
    with SimulatedBench(sb.campaign(folder, {f"instruments.{name}": table}, *changes)) as bench:
        options, context = bench.campaign.settings.instruments[name], DriverContext(name)
        driver = load_driver(options.driver)(options, context)
        assert driver.connect()
        yield driver, bench
        context.close()


@pytest.mark.parametrize(
    ("name", "address"),
    [
        ("keysight-pna", sb.SOCKET.format("vna")),
        ("keysight-pna", HISLIP),
        ("rohde-schwarz-vna", sb.SOCKET.format("vna")),
        ("rohde-schwarz-vna", HISLIP),
        ("keysight-ena", sb.SOCKET.format("vna")),
        ("copper-mountain", sb.SOCKET.format("vna")),
        ("copper-mountain", HISLIP),
        ("anritsu-vectorstar", HISLIP),
        ("anritsu-shockline", "TCPIP::vna.example::5001::SOCKET"),
        ("nanovna", SERIAL),
        ("nanovna-v2", SERIAL),
    ],
)
def test_analyser(tmp_path, name, address):
    table = {"driver": name, "address": address, "noise_floor_dbm_hz": -110}
    with driver_of(tmp_path, "vna", table, UHF, {"scan": {"kind": "plain"}}) as (vna, bench):
        assert isinstance(vna, Analyser)
        low, high = vna.limits().frequency_hz
        assert low < 0.7e9 < 1.5e9 < high
        frequency = np.linspace(0.7e9, 1.5e9, 402)
        truth = sb.channel(frequency)
        noise_db, fixed = [], "if_bandwidth_hz" in capabilities_of(vna).ignores
        for bandwidth_hz, averages in ((1000, 1), (100, 1), (1000, 4)):
            request = SweepRequest(
                start_hz=0.7e9,
                stop_hz=1.5e9,
                points=402,
                if_bandwidth_hz=bandwidth_hz,
                averages=averages,
            )
            setup = vna.configure(request)
            np.testing.assert_allclose(setup.frequency_hz, frequency)
            assert setup.settings["if_bandwidth_hz"] == (None if fixed else bandwidth_hz)
            vna.sweep()
            noise_db.append(10 * np.log10(np.mean(np.abs(vna.fetch()[0] - truth) ** 2)))
        # -110 dBm/Hz, 30 dB of bandwidth and 20 dB of amplifiers.
        assert noise_db == pytest.approx([-100, -100 if fixed else -110, -106], abs=0.7)
        assert bench.rf_on
        with pytest.raises(InstrumentError, match="'vna'"):
            vna.configure(SweepRequest(start_hz=1e9, stop_hz=900e9, points=11))
            vna.sweep()
        vna.rf_off()
        assert not bench.rf_on


POSITIONERS = [
    {"driver": "newport-esp", "address": SERIAL, "axis": 2},
    {"driver": "ets-lindgren", "address": "GPIB::8::INSTR"},
    {"driver": "ets-lindgren", "address": "TCPIP::em.example::inst0::INSTR", "prefix": "1A"},
    {"driver": "maturo", "address": sb.SOCKET.format("ncd"), "command_gap_s": 0},
    {
        "driver": "maturo",
        "address": sb.SOCKET.format("ncd"),
        "answers_commands": True,
        "command_gap_s": 0,
    },
    {"driver": "innco", "address": sb.SOCKET.format("co3000"), "device": "DS1"},
    {"driver": "grbl", "address": SERIAL, "axis": "Y"},
    {**sb.ZABER, "address": SERIAL, "device": 2, "counts_per_deg": 6400},
    {**sb.APT, "address": SERIAL, "counts_per_deg": 2000},
    {**sb.APT, "address": SERIAL, "counts_per_deg": 75000, "bay": 2},
]


@pytest.mark.parametrize("terminal", [False, True], ids=["tcp", "pty"])
@pytest.mark.parametrize("table", POSITIONERS, ids=lambda table: table["driver"])
def test_positioner(tmp_path, table, terminal):
    if terminal and (sys.platform == "win32" or table["address"] != SERIAL):
        table = {**table, "address": SERIAL}
        terminal = sys.platform != "win32"
    changes = {"simulation.pseudo_terminals": terminal}
    with driver_of(tmp_path, "rotator", table, changes) as (axis, bench):
        assert isinstance(axis, Positioner)
        for degrees in (123.4, 123.4, -2.5):
            axis.start_move(np.radians(degrees))
            assert not axis.is_moving()
            assert np.degrees(axis.read_angle()) == pytest.approx(degrees)
            assert bench._bench.motors["rotator"].actual(np.inf) == pytest.approx(degrees)
        assert axis.connect()
        bench.speed = 1e-6
        axis.start_move(np.radians(300))
        assert axis.is_moving()
        axis.stop()
        assert not axis.is_moving()
        assert np.degrees(axis.read_angle()) == pytest.approx(-2.5, abs=0.01)
        if table["driver"] not in ("maturo", "innco"):
            axis.set_zero()
            bench.speed = 0
            axis.start_move(np.radians(10))
            assert np.degrees(axis.read_angle()) == pytest.approx(10)
            assert bench._bench.motors["rotator"].actual(np.inf) == pytest.approx(7.5, abs=0.01)


@pytest.mark.parametrize("name", sb.LINEAR)
def test_linear_positioner(tmp_path, name):
    with driver_of(tmp_path, "rail", sb.LINEAR[name]) as (axis, bench):
        motor = bench._bench.motors["rail"]
        assert isinstance(axis, LinearPositioner)
        assert not isinstance(axis, Positioner)
        for millimetres in (723.4, 723.4, -2.5):
            axis.start_move(millimetres / 1000)
            assert not axis.is_moving()
            assert 1000 * axis.read_position() == pytest.approx(millimetres)
            assert motor.actual(np.inf) == pytest.approx(millimetres)
        assert axis.connect()
        bench.speed = 1e-6
        axis.start_move(0.3)
        assert axis.is_moving()
        axis.stop()
        assert not axis.is_moving()
        axis.set_zero()
        bench.speed = 0
        axis.start_move(0.01)
        assert axis.read_position() == pytest.approx(0.01)
        assert motor.actual(np.inf) == pytest.approx(7.5, abs=0.01)


@pytest.mark.parametrize("stepping", ["cw", "step", "list"])
def test_generator(tmp_path, stepping):
    with driver_of(tmp_path, "gen", {**sb.GENERATOR, "stepping": stepping}) as (generator, bench):
        assert isinstance(generator, Generator)
        assert generator.limits().frequency_hz == (100e3, 70e9)
        frequency = np.linspace(59e9 + 1, 61e9, 5)
        assert generator.configure(frequency, 13)["reference"] == "EXT"
        source = bench._bench.source
        for index in [*range(5), 0, 1]:
            generator.tune(index)
            assert (source.frequency_hz, source.on) == (
                pytest.approx(frequency[index], abs=0.01),
                True,
            )
        assert not generator.status().unlevelled
        generator.configure(frequency, 19)
        assert generator.status().unlevelled
        with pytest.raises(InstrumentError, match="power_dbm = 40 but reads back 20"):
            generator.configure(frequency, 40)
        generator.rf_off()
        assert not source.on


def test_link(tmp_path):
    with driver_of(tmp_path, "link", {"driver": "fibre-feedback"}) as (link, _):
        assert isinstance(link, Link)
        frequency = np.linspace(26.5e9, 30e9, 201)
        reference = np.exp(-4j * np.pi * frequency * 1.47e-6)
        link.hold_reference(frequency, reference)
        status = link.assess(0.5 * reference * np.exp(-4j * np.pi * frequency * 200e-12))
        assert (status.drift_s * 1e12, status.level_db) == pytest.approx((200, -6.02), abs=0.01)
        assert not status.lost
        assert link.assess(reference / 100).lost


@pytest.mark.parametrize(("throws", "letter"), [(2, "A"), (2, "C"), (4, "B"), (6, "A")])
def test_switch(tmp_path, throws, letter):
    table = {**sb.SWITCH, "throws": throws, "switch": letter}
    with driver_of(tmp_path, "relay", table, sb.switched(throws)) as (switch, bench):
        assert isinstance(switch, Switch)
        for throw in range(throws, 0, -1):
            switch.select(throw)
            assert switch.read_throw() == bench._bench.throws["relay"] == throw
        bench.inject("switch-stuck")
        switch.select(2)
        assert switch.read_throw() == 1
        with pytest.raises(InstrumentError, match="answered '0'"):
            switch.select(throws + 1)
        options = bench.campaign.settings.instruments["relay"].model_copy(update={"switch": "D"})
        context = DriverContext("relay")
        with pytest.raises(InstrumentError, match=r"has no SP.T switch D"):
            type(switch)(options, context).connect()
        context.close()


@pytest.mark.parametrize(
    "name", ["keysight-pna", "streamline", "rohde-schwarz-vna", "keysight-ena"]
)
def test_traces_that_the_analysers_calibration_misses_are_named(tmp_path, name):
    table = {"driver": name.replace("streamline", "keysight-pna"), "address": sb.SOCKET.format("v")}
    kinds = ["two-port-calibration", *[name] * (name == "streamline")]
    faults = sb.faults(*({"kind": kind, "at_sweeps": [0]} for kind in kinds))
    request = SweepRequest(start_hz=1e9, stop_hz=2e9, points=5, parameters=("S21", "S31", "S41"))
    with driver_of(tmp_path, "vna", table, faults) as (vna, _):
        for _ in range(2):
            settings = vna.configure(request).settings
            assert (settings["correction"], settings["uncorrected"]) == (True, ["S31", "S41"])


def test_a_generators_lock_is_watched_again_after_a_passing_refusal(tmp_path):
    with driver_of(tmp_path, "gen", sb.GENERATOR) as (generator, bench):
        device, frequency = bench._devices[-1], np.array([59e9, 60e9])
        device.lacking = lambda: (":STATus", ":ROSCillator")
        assert "reference" not in generator.configure(frequency, 0)
        del device.lacking
        assert generator.configure(frequency, 0)["reference"] == "EXT"
        bench._bench.source.unlocked = True
        assert generator.status().unlocked
