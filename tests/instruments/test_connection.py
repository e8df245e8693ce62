"""The transport, against the pitfalls of instruments and of VISA libraries."""

import socket
from types import SimpleNamespace

import numpy as np
import pytest
import serial.rfc2217
import small_bench as sb
from hypothesis import given
from hypothesis import strategies as st

from chansounder import InputError, InstrumentError
from chansounder.instruments import DriverContext
from chansounder.instruments._options import ConnectedOptions
from chansounder.instruments._ports import check_address, endpoint
from chansounder.simulators import SimulatedBench
from chansounder.simulators._servers import TcpServer

ROUTES = {
    "socket": (sb.SOCKET.format("vna"), None),
    "visa-socket": (sb.SOCKET.format("vna"), "@py"),
    "hislip": ("TCPIP::vna.example::hislip0::INSTR", "@py"),
}


def connection_to(address, **options):
    table = ConnectedOptions(driver="any", address=address, **options)
    return DriverContext("vna").connection(table)


@pytest.fixture(params=ROUTES)
def wire(request, tmp_path):
    address, library = ROUTES[request.param]
    with SimulatedBench(sb.campaign(tmp_path, {"instruments.vna.address": address})) as bench:
        served = bench.campaign.settings.analyser.address
        connection = connection_to(served, visa_library=library, timeout_s=0.5)
        connection.open()
        yield bench, connection
        connection.close()


def sweep(connection, points):
    setup = f"SENS:SWE:POIN {points};:FORM REAL,64;:FORM:BORD SWAP;:SENS:SWE:MODE SING;*OPC?"
    assert int(connection.query(setup, 10)) == 1
    return connection.query_block("CALC:DATA? SDATA", 10)


def test_blocks_arrive_bit_for_bit_however_they_are_framed(wire):
    bench, connection = wire
    whole = sweep(connection, 20_001)
    assert len(whole) == 20_001 * 16
    assert b"\n" in whole
    for fault in ("fragments", "no-final-line-feed"):
        bench.inject(fault)
        assert connection.query_block("CALC:DATA? SDATA", 10) == whole
        assert connection.query("SENS:SWE:POIN?") == "+20001"
    for faults in (["line-feeds-in-block"], ["line-feeds-in-block", "no-final-line-feed"]):
        for fault in faults:
            bench.inject(fault)
        assert connection.query_block("CALC:DATA? SDATA", 10) == b"\n" + whole[1:-1] + b"\n"
        assert connection.query("SENS:SWE:POIN?") == "+20001"


@pytest.mark.parametrize("fault", ["late-reply", "cut-block"])
def test_a_spoilt_reply_is_never_taken_for_the_next(wire, fault):
    bench, connection = wire
    sweep(connection, 11)
    bench.inject(fault)
    with pytest.raises(InstrumentError, match="'vna' at TCPIP"):
        connection.query_block("CALC:DATA? SDATA", 0.1)
    with pytest.raises(InstrumentError, match="not connected"):
        connection.query("*IDN?")
    connection.open()
    assert connection.query("SENS:SWE:POIN?") == "+11"


def test_the_simulated_late_reply_does_fool_a_naive_client(tmp_path):
    with SimulatedBench(sb.campaign(tmp_path)) as bench:
        port = int(bench.campaign.settings.analyser.address.split("::")[2])
        with socket.create_connection(("127.0.0.1", port), 5) as client:
            bench.inject("late-reply")
            client.sendall(b"*IDN?\nSENS:SWE:POIN?\n")
            assert client.makefile().readline().startswith("Keysight")


@pytest.mark.parametrize("address", ["TCPIP::{}::{}::SOCKET", "TCPIP::{}::hislip0,{}::INSTR"])
def test_a_refused_connection_is_one_clear_line(address):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(InstrumentError, match=r"cannot be reached \(.*refused.*\)\. Check"):
            connection_to(address.format(*unused.getsockname())).open()


def test_pyserial_carries_text_and_refuses_a_second_line(monkeypatch):
    echo = serial.serial_for_url("loop://", timeout=0.05)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: echo)
    connection = connection_to("ASRL3::INSTR")
    connection.open()
    assert connection.query_number("+1.25E+001 DEGREES") == 12.5
    with pytest.raises(InstrumentError, match="one line"):
        connection.write("name\n*RST")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_rfc2217_against_pyserials_own_server():
    def echo(client):
        line = serial.serial_for_url("loop://")
        manager = serial.rfc2217.PortManager(line, SimpleNamespace(write=client.sendall))
        while data := client.recv(1024):
            client.sendall(b"".join(manager.escape(b"".join(manager.filter(data)))))

    server = TcpServer(echo, "127.0.0.1")
    connection = connection_to(f"rfc2217://127.0.0.1:{server.port}")
    connection.open()
    assert connection.query("1TP?") == "1TP?"
    connection.close()
    server.close()


def test_one_instrument_has_one_endpoint_however_it_is_spelt():
    groups = [
        [
            "TCPIP::127.0.0.1::5025::SOCKET",
            "TCPIP0::localhost::hislip0::INSTR",
            "TCPIP::127.0.0.1::INSTR",
        ],
        ["TCPIP::127.0.0.1::4001::SOCKET", "socket://localhost:4001"],
        ["TCPIP::127.0.0.1::gpib0,8::INSTR"],
        ["com3", "ASRL3::INSTR"],
        ["GPIB::8::INSTR", "GPIB0::8"],
        ["GPIB1::8::INSTR"],
    ]
    endpoints = [set(map(endpoint, group)) for group in groups]
    assert [len(found) for found in endpoints] == [1] * len(groups)
    assert len(set.union(*endpoints)) == len(groups)


class Dribble:
    def __init__(self, pieces):
        self.pieces = pieces

    def send(self, data):
        pass

    def receive(self, wanted):
        return self.pieces.pop(0)


@given(payload=st.binary(max_size=40), end=st.sampled_from([b"", b"\n", b"\r\n"]), data=st.data())
def test_any_block_in_any_pieces(payload, end, data):
    stream = b"#2%02d%b%bnext\n" % (len(payload), payload, end)
    cuts = sorted(data.draw(st.sets(st.integers(1, len(stream) - 1))))
    connection = connection_to("COM1")
    connection._port = Dribble([p.tobytes() for p in np.split(np.frombuffer(stream, "u1"), cuts)])
    assert connection.query_block("DATA?") == payload
    assert connection.query("MORE?") == "next"


@pytest.mark.parametrize("address", ["10.0.0.5", "vna.lab:5025", "TCPIP::vna::99999::SOCKET"])
def test_what_is_no_address_is_explained(address):
    with pytest.raises(InputError, match="Write it like"):
        check_address(address)
