"""A real-time scan, against its physical minimum and against the duration that `check` gives.

Usage: scan_real_time.py [ELEMENTS]. The whole 360 elements of `route-uca` take 18 minutes.
"""

import math
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from served_bench import route_uca, served

from chansounder.acquisition import check_campaign, run_campaign

SWEEP_S, SETTLE_S, SPEED_DEG_S, ACCELERATION_DEG_S2 = 1.844, 0.93, 20, 80


def move_s(degrees: float) -> float:
    if degrees < SPEED_DEG_S**2 / ACCELERATION_DEG_S2:
        return 2 * math.sqrt(degrees / ACCELERATION_DEG_S2)
    return degrees / SPEED_DEG_S + SPEED_DEG_S / ACCELERATION_DEG_S2


def main(elements: int) -> None:
    campaign = route_uca(scan__elements=elements)
    with TemporaryDirectory() as folder, served(campaign, Path(folder), speed=1) as live:
        started = time.perf_counter()
        session = run_campaign(live, Path(folder, "session"))
        whole_s = time.perf_counter() - started
        stamps = session.scans[0].time_s
    step_s = (stamps.max() - stamps.min()) / (elements - 1)
    least_s = SWEEP_S + move_s(360 / elements) + SETTLE_S
    predicted_s = check_campaign(campaign).duration_s
    print(f"A step takes {step_s:.4f} s, {step_s / least_s:.4f} x sweep + move + settle")
    print(f"The run takes {whole_s:.1f} s, {whole_s / predicted_s:.4f} x what `check` predicts")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 360)
