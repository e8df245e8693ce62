"""Other people's unmodified drivers, against our simulators."""

import sys

import numpy as np
import pytest
import pyvisa
import small_bench as sb

from chansounder.simulators import SimulatedBench

FREQUENCY = np.linspace(27e9, 28.5e9, 151)
CHANNEL = sum(
    10 ** (power / 20) * np.exp(1j * np.radians(phase) - 2j * np.pi * FREQUENCY * ns * 1e-9)
    for ns, _, power, phase, _ in sb.PATHS
)
HISLIP = {"instruments.vna.address": "TCPIP::vna.example::hislip0::INSTR"}
LINES = {"read_termination": "\n", "write_termination": "\n"}


@pytest.fixture
def serve(tmp_path):
    benches = []

    def start(name, *changes):
        benches.append(SimulatedBench(sb.campaign(tmp_path, {"scan": {"kind": "plain"}}, *changes)))
        return benches[-1].campaign._table.instruments[name].address, benches[-1]._bench

    yield start
    for bench in benches:
        bench.close()


def assert_is_the_channel(trace):
    np.testing.assert_allclose(np.ravel(trace), CHANNEL, atol=1e-5)


def test_qcodes_pna(serve):
    from qcodes.instrument_drivers.Keysight import KeysightN5245A

    pna = KeysightN5245A("pna", serve("vna")[0], visalib="@py")
    try:
        pna.start(27e9), pna.stop(28.5e9), pna.points(151)
        assert_is_the_channel(pna.polar())
        pna.averages_enabled(True), pna.averages(3)
        np.testing.assert_allclose(pna.magnitude(), 20 * np.log10(np.abs(CHANNEL)), atol=0.3)
    finally:
        pna.close()


@pytest.mark.parametrize("route", [{}, HISLIP], ids=["socket", "hislip"])
@pytest.mark.parametrize("driver", ["keysight-pna", "rohde-schwarz-vna"])
def test_scikit_rf_analysers(serve, driver, route, monkeypatch):
    import skrf
    from skrf.vi.vna.keysight import PNA
    from skrf.vi.vna.rohde_schwarz import ZNA

    address, _ = serve("vna", {"instruments.vna.driver": driver}, route)
    # It asks for an endless timeout, which a socket on Windows cannot be given.
    manager, open_resource = pyvisa.ResourceManager, pyvisa.ResourceManager.open_resource
    monkeypatch.setattr(
        manager, "open_resource", lambda m, a, **_: open_resource(m, a, timeout=1e4)
    )
    vna = (PNA if driver == "keysight-pna" else ZNA)(address)
    vna.ch1.frequency = skrf.Frequency(27, 28.5, 151, "GHz")
    network = vna.ch1.get_active_trace()
    np.testing.assert_allclose(network.f, FREQUENCY)
    assert_is_the_channel(network.s)
    assert int(vna.query("SYST:ERR?").split(",")[0]) == 0


def test_pymeasure_pna(serve):
    from pymeasure.instruments.keysight import KeysightPNA

    pna = KeysightPNA(serve("vna")[0], visa_library="@py")
    pna.write("SENS:FREQ:STAR 27 GHz;STOP 28.5e9;:SENS:SWE:POIN 151")
    pna.ch_1.single()
    assert int(pna.complete) == 1
    assert_is_the_channel(np.asarray(pna.ch_1.tr_1.y_data_complex, float).ravel().view(complex))
    np.testing.assert_allclose(pna.ch_1.tr_1.x_data, FREQUENCY)
    pna.adapter.close()


def test_pymeasure_esp300(serve):
    from pymeasure.instruments.newport import ESP300

    address, bench = serve("rotator", {"simulation.pseudo_terminals": sys.platform != "win32"})
    esp = ESP300(address, visa_library="@py", read_termination="\r\n", write_termination="\r")
    esp.x.enable()
    esp.x.position = 123.25
    esp.x.wait_for_stop()
    assert (esp.x.position, esp.x.units, esp.errors) == (123.25, "degree", [])
    assert bench.motors["rotator"].room_deg(bench.clock.now()) == 123.25
    esp.adapter.close()


def test_qcodes_e8257d(serve):
    from qcodes.instrument_drivers.agilent import AgilentE8257D

    address, bench = serve("gen", {"instruments.gen": sb.GENERATOR})
    generator = AgilentE8257D("generator", address, visalib="@py")
    try:
        generator.frequency(59.5e9), generator.power(-3), generator.output_enabled(True)
        assert (generator.frequency(), generator.output_enabled()) == (59.5e9, True)
        assert (bench.source.frequency_hz, bench.source.power_dbm) == (59.5e9, -3)
        assert bench.source.on
    finally:
        generator.close()


def test_pymeasure_e8257d(serve):
    from pymeasure.instruments.agilent import Agilent8257D

    address, bench = serve("gen", {"instruments.gen": sb.GENERATOR})
    generator = Agilent8257D(address, visa_library="@py", **LINES)
    generator.frequency, generator.power = 28e9, -10
    generator.enable()
    assert (generator.frequency, generator.power, generator.is_enabled) == (28e9, -10, True)
    assert (bench.source.frequency_hz, bench.source.on) == (28e9, True)
    generator.adapter.close()


def test_pyvisa_over_hislip(serve):
    with pyvisa.ResourceManager("@py").open_resource(serve("vna", HISLIP)[0]) as pna:
        pna.write("NO:SUCH:HEADER")
        assert int(pna.query("*OPC?")) == 1
        assert pna.read_stb() & 4
        assert pna.query("SYST:ERR?").startswith('-113,"Undefined header')
        pna.write("*RST;:FORM REAL,64;:SENS:SWE:POIN 100001")
        axis = pna.query_binary_values("CALC:X?", "d", is_big_endian=True, container=np.array)
        np.testing.assert_allclose(axis, np.linspace(10e6, 67e9, 100_001))
