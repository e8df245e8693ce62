"""Time per point against a bare pyvisa loop and against QCoDeS, on one simulator at speed 0.

All three turn the same rotator, take the same 2000-point sweep and store it. The bare loop and
QCoDeS get TCP_NODELAY, which pyvisa-py leaves off, and the bare loop never syncs its file.
"""

import socket
import statistics
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np
import pyvisa
from served_bench import route_uca, served

from chansounder.acquisition import Campaign, Event, SweepStored, run_campaign

ELEMENTS, POINTS, ROUNDS = 360, 2000, 5


def without_nagle(resource: Any) -> Any:
    raw = resource.visalib.sessions[resource.session].interface
    raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return resource


def open_raw(campaign: Campaign, name: str) -> Any:
    address = dict(campaign.settings.instruments[name])["address"]
    resource = pyvisa.ResourceManager("@py").open_resource(address)
    resource.read_termination = resource.write_termination = "\n"
    return without_nagle(resource)


def ours(campaign: Campaign, folder: Path) -> list[float]:
    stamps = []

    def stamp(event: Event) -> None:
        if isinstance(event, SweepStored):
            stamps.append(time.perf_counter())

    run_campaign(campaign, folder / "session", listeners=[stamp])
    return stamps


def bare(campaign: Campaign, folder: Path) -> list[float]:
    stamps = []
    with (
        open_raw(campaign, "vna") as vna,
        open_raw(campaign, "rotator") as rotator,
        h5py.File(folder / "bare.h5", "w") as file,
    ):
        vna.write("OUTP ON;:FORM REAL,64;:FORM:BORD SWAP")
        s21 = file.create_dataset("s21", (ELEMENTS, POINTS), complex)
        for row in range(ELEMENTS):
            rotator.query(f"1PA{row};1WS;1MD?")
            vna.query("SENS1:SWE:MODE SING;*OPC?")
            values = vna.query_binary_values("CALC1:DATA? SDATA", "d", container=np.array)
            s21[row] = values.view(complex)
            stamps.append(time.perf_counter())
    return stamps


def with_qcodes(campaign: Campaign, folder: Path) -> list[float]:
    from qcodes.dataset import Measurement, initialise_or_create_database_at, new_experiment
    from qcodes.instrument_drivers.Keysight import KeysightN5245A
    from qcodes.parameters import Parameter

    initialise_or_create_database_at(folder / "qcodes.db")
    vna = KeysightN5245A("vna", campaign.settings.analyser.address, visalib="@py")
    without_nagle(vna.visa_handle)
    stamps = []
    with open_raw(campaign, "rotator") as rotator:
        angle = Parameter("angle", set_cmd=lambda degrees: rotator.query(f"1PA{degrees};1WS;1MD?"))
        measurement = Measurement(new_experiment("scan", "bench"))
        measurement.register_parameter(angle)
        measurement.register_parameter(vna.polar, setpoints=[angle], paramtype="array")
        with measurement.run() as saver:
            for row in range(ELEMENTS):
                angle(row)
                saver.add_result((angle, row), (vna.polar, vna.polar()))
                stamps.append(time.perf_counter())
    vna.close()
    return stamps


def per_point_ms(scan: Callable[[Campaign, Path], list[float]], campaign: Campaign) -> float:
    with TemporaryDirectory() as folder, redirect_stdout(StringIO()):
        return 1e3 * float(np.mean(np.diff(scan(campaign, Path(folder)))))


def main() -> None:
    # One trace for all three; and a socket, since pyvisa-py reads serial ports byte by byte.
    campaign = route_uca(
        instruments__link=None,
        calibration=None,
        instruments__rotator__address="TCPIP::rotator::5001::SOCKET",
    )
    scans = {"chansounder": ours, "bare pyvisa": bare, "QCoDeS": with_qcodes}
    with TemporaryDirectory() as folder, served(campaign, Path(folder)) as live:
        rounds = [{n: per_point_ms(scan, live) for n, scan in scans.items()} for _ in range(ROUNDS)]
    medians = {name: statistics.median(times[name] for times in rounds) for name in scans}
    for name, ms in medians.items():
        print(
            f"{name:12} {ms:7.2f} ms a point; chansounder takes {medians['chansounder'] / ms:.2f} x"
        )


if __name__ == "__main__":
    main()
