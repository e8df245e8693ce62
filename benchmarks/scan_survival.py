"""100 kills with resumes, and a soak of 10,000 points with faults. Every row is then checked."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from chansounder.acquisition import Campaign, run_campaign
from chansounder.processing.calibration import calibrate
from chansounder.simulators import SimulatedBench
from chansounder.storage import Session, open_session

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
import killing
import small_bench

BENCH = {
    **small_bench.LINK,
    **small_bench.BACK_TO_BACK,
    "bands.0.points": 401,
    "scan.radius_m": 0.25,
    "scan.elements": 1000,
    "instruments.rotator.tolerance_deg": 0.05,
    "instruments.rotator.home_after_reset": True,
    "instruments.rotator.timeout_s": 0.3,
    "instruments.vna.timeout_s": 0.3,
    "positions": [{"name": f"p{n}", "tx_m": [n, 0, 1], "rx_m": [0, 9, 1]} for n in range(10)],
}
FAULTS = [
    *({"kind": kind} for kind in ("late-reply", "drop-connection", "cut-block", "silent-peer")),
    *({"kind": kind} for kind in ("wrong-sweep-type", "wrong-data-format", "wrong-byte-order")),
    *({"kind": kind} for kind in ("power-cycle", "missing-measurement", "non-finite")),
    *({"kind": kind} for kind in ("stall", "stop-short", "hit-limit", "position-reset")),
    *({"kind": kind, "instrument": "rotator"} for kind in ("late-reply", "drop-connection")),
    {"kind": "feedback-lost"},
    {"kind": "file-held"},
    {"kind": "stop-ignored"},
]
# Each bench, with what holds for it from the start.
BENCHES = {
    "PNA and ESP": ({}, ["old-firmware", "streamline"]),
    "ZNA and GRBL": (
        {"instruments.vna.driver": "rohde-schwarz-vna", "instruments.rotator.driver": "grbl"},
        ["old-firmware", "work-offset", "inch-reports", "feed-hold"],
    ),
}
# -124 dBm/Hz in 1 kHz at 0 dBm, behind amplifiers of 19.1 dB.
NOISE_DB = -113.1


def verdict(session: Session) -> str:
    errors = []
    for scan in session.scans:
        assert scan.done.all()
        channel = calibrate(scan)
        errors += list(np.mean(np.abs(channel.s21 - small_bench.expected(channel)) ** 2, axis=1))
    above_db = 10 * np.log10(errors) - NOISE_DB
    return (
        f"{len(errors)} rows; their error against the truth, relative to the noise, has a median "
        f"of {np.median(above_db):+.2f} dB and a worst of {above_db.max():+.2f} dB"
    )


def campaign_for(folder: Path, name: str, *recurring: dict[str, object]) -> Campaign:
    changes, lasting = BENCHES[name]
    faults = small_bench.faults(*({"kind": kind, "at_sweeps": [0]} for kind in lasting), *recurring)
    return small_bench.campaign(folder, BENCH, changes, faults)


def kills(folder: Path, name: str) -> None:
    with SimulatedBench(campaign_for(folder, name)) as bench:
        bench.campaign.save(folder / "served.toml")
        hits = killing.kill_and_resume(folder / "served.toml", folder / "killed", 100, 4000, seed=1)
    print(f"{name}, {hits} kills: {verdict(open_session(folder / 'killed'))}")


def soak(folder: Path, name: str) -> None:
    # GRBL counts steps, and cannot know of a stall.
    faults = [f for f in FAULTS if f["kind"] != "stall" or "GRBL" not in name]
    recurring = ({**fault, "probability": 0.021 / len(faults)} for fault in faults)
    with SimulatedBench(campaign_for(folder, name, *recurring)) as bench:
        session = run_campaign(bench.campaign, folder / "soaked")
        struck = bench.faults_struck
    retried = sum(summary.flag_counts.get("retried", 0) for summary in session.summaries)
    print(f"{name}: {sum(struck.values())} faults of {len(struck)} kinds, {retried} rows retried")
    print(f"Soak: {verdict(session)}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["soak", "kills"]:
        for name in BENCHES:
            with TemporaryDirectory() as folder:
                {"soak": soak, "kills": kills}[part](Path(folder), name)
