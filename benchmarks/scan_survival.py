"""100 kills with resumes, and a soak of 10,000 points with faults. Every row is then checked.

`two-ends` kills and faults a polarimetric, a MIMO, a sub-THz and a blockage scan.
`depth` does so to scans that end early.
`--share 0.1` does a tenth of each.
"""

import argparse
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
import two_ends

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
    # Ignored homings wait for the next homing, and then strike in a row.
    "recovery.retries": 8,
}
RUNAWAYS = ["runaway", "overrun"]
FAULTS = [
    *({"kind": kind} for kind in ("late-reply", "drop-connection", "cut-block", "silent-peer")),
    *({"kind": kind} for kind in ("wrong-sweep-type", "wrong-data-format", "wrong-byte-order")),
    *({"kind": kind} for kind in ("power-cycle", "missing-measurement", "non-finite")),
    *({"kind": kind} for kind in ("stop-short", "hit-limit", "position-reset", "stop-ignored")),
    *({"kind": kind, "instrument": "rotator"} for kind in ("late-reply", "drop-connection")),
    *({"kind": kind} for kind in ("feedback-lost", "file-held", "late-status")),
]
# Each bench, with what holds for it from the start, and the faults that it alone can outlast. GRBL
# only counts steps, and cannot be watched while it homes, so a runaway ends its run.
BENCHES = {
    "PNA and ESP": ({}, ["old-firmware", "streamline", "low-top-speed"], ["stall", *RUNAWAYS]),
    "ZNA and GRBL": (
        {"instruments.vna.driver": "rohde-schwarz-vna", "instruments.rotator.driver": "grbl"},
        ["old-firmware", "work-offset", "inch-reports", "feed-hold", "low-top-speed"],
        ["homing-ignored"],
    ),
    "PNA and K10CR1": (
        {
            "instruments.rotator.driver": "thorlabs-apt",
            "instruments.rotator.counts_per_deg": 409600 / 3,
        },
        ["jog-bits", "power-up-homing", "two-port-calibration"],
        ["stall", "homing-ignored", *RUNAWAYS],
    ),
}
# -124 dBm/Hz in 1 kHz at 0 dBm, behind amplifiers of 19.1 dB.
NOISE_DB = -113.1


def verdict(session: Session) -> str:
    errors = []
    for scan in session.scans:
        assert scan.done.all() or scan.depth_db
        channel = calibrate(scan)
        errors += list(np.mean(np.abs(channel.s21 - small_bench.expected(channel)) ** 2, axis=1))
    above_db = 10 * np.log10(errors) - NOISE_DB
    return (
        f"{len(errors)} rows; their error against the truth, relative to the noise, has a median "
        f"of {np.median(above_db):+.2f} dB and a worst of {above_db.max():+.2f} dB"
    )


def campaign_for(
    folder: Path, name: str, share: float, recurring: list[dict[str, str]], chance: float
) -> Campaign:
    changes, lasting, _ = BENCHES[name]
    faults = small_bench.faults(
        *({"kind": kind, "at_sweeps": [0]} for kind in lasting),
        *({**fault, "probability": chance / len(recurring)} for fault in recurring),
    )
    numbers = range(max(round(10 * share), 1))
    positions = [{"name": f"p{n}", "tx_m": [n, 0, 1], "rx_m": [0, 9, 1]} for n in numbers]
    return small_bench.campaign(folder, BENCH, changes, faults, {"positions": positions})


def kills(folder: Path, name: str, share: float) -> None:
    runaways = [{"kind": kind} for kind in BENCHES[name][2] if kind in RUNAWAYS]
    with SimulatedBench(campaign_for(folder, name, share, runaways, 0.002)) as bench:
        bench.campaign.save(served := folder / "served.toml")
        hits = killing.kill_and_resume(served, folder / "killed", round(100 * share), 4000, seed=1)
    print(f"{name}, {hits} kills: {verdict(open_session(folder / 'killed'))}")


def soak(folder: Path, name: str, share: float) -> None:
    faults = FAULTS + [{"kind": kind} for kind in BENCHES[name][2]]
    with SimulatedBench(campaign_for(folder, name, share, faults, 0.021)) as bench:
        session = run_campaign(bench.campaign, folder / "soaked")
        struck = bench.faults_struck
    retried = sum(summary.flag_counts.get("retried", 0) for summary in session.summaries)
    print(f"{name}: {sum(struck.values())} faults of {len(struck)} kinds, {retried} rows retried")
    print(f"Soak: {verdict(session)}")


def to_a_depth(folder: Path, name: str, share: float) -> None:
    # The bench's paths know nothing of coordinates, and would be bad news.
    positions = [{"name": f"p{n}"} for n in range(max(round(10 * share), 1))]
    campaign = campaign_for(folder, name, share, FAULTS, 0.021)
    with SimulatedBench(campaign.edited({"scan.depth_db": 25, "positions": positions})) as bench:
        bench.campaign.save(served := folder / "served.toml")
        hits = killing.kill_and_resume(served, folder / "killed", round(30 * share), 1200, seed=1)
        faults = sum(bench.faults_struck.values())
    print(
        f"To a depth, {hits} kills and {faults} faults: {verdict(open_session(folder / 'killed'))}"
    )


def kinds(folder: Path, name: str, share: float) -> None:
    count = max(round(2000 * share), 100)
    size = {
        "polarimetric": {"scan.elements": count},
        "mimo": {"scan.repeats": count // 18},
        "sub-thz": {"scan.repeats": count // 4},
        "blockage": {"scan.sweeps": count},
    }
    faults = ["late-reply", "drop-connection", "cut-block", "power-cycle", "non-finite"]
    faults += ["switch-stuck", "switch-reset"] if name == "mimo" else []
    changes = {
        "instruments.vna.timeout_s": 0.3,
        **small_bench.faults(*({"kind": kind, "probability": 0.004} for kind in faults)),
    }
    campaign = two_ends.campaign(
        folder, two_ends.KINDS[name], small_bench.BACK_TO_BACK, size[name], changes
    )
    with SimulatedBench(campaign) as bench:
        bench.campaign.save(served := folder / "served.toml")
        hits = killing.kill_and_resume(served, folder / "killed", round(40 * share), 600, seed=1)
        struck = sum(bench.faults_struck.values())
    [scan] = open_session(folder / "killed").scans
    assert scan.done.all()
    errors_db = two_ends.errors_db(scan)
    print(
        f"{name}, {hits} kills and {struck} faults: {len(errors_db)} rows; their error against "
        f"the truth has a median of {np.median(errors_db):.1f} dB and a worst of "
        f"{errors_db.max():.1f} dB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["soak", "kills", "two-ends", "depth"])
    parser.add_argument("--share", type=float, default=1)
    arguments = parser.parse_args()
    for part in arguments.parts:
        for name in {"two-ends": two_ends.KINDS, "depth": ["PNA and ESP"]}.get(part, BENCHES):
            with TemporaryDirectory() as folder:
                run = {"soak": soak, "kills": kills, "two-ends": kinds, "depth": to_a_depth}[part]
                run(Path(folder), name, arguments.share)
