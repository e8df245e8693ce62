"""Time the furnished room along its 30 positions against `estimate` on three reference scans."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from chansounder import Position
from chansounder.processing.estimation import estimate_paths
from chansounder.processing.raytracing import Room, load_room, trace_paths

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))

from uca_scenes import measure, reference_scene  # noqa: E402


def best_cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs, so that imports and compilation count for neither side."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    scans = [measure(reference_scene(seed), seed) for seed in range(3)]
    estimate_s = best_cpu_s(lambda: [estimate_paths(scan) for scan in scans], repeats=2)
    print(f"estimate, three reference scans: {estimate_s:.2f} s of CPU")

    room = load_room(ROOT / "examples" / "furnished-room.toml")
    cases = {
        "all mechanisms": room,
        "reflection and penetration only": room.with_settings(diffraction=False, scattering=False),
        "two reflections with diffraction": room.with_settings(reflections_with_diffraction=2),
    }
    for name, case in cases.items():
        count, trace_s = len(trace_paths(case)), best_cpu_s(partial(trace_paths, case))
        print(
            f"furnished room, {name}: {count} paths in {trace_s:.2f} s, "
            f"{trace_s / estimate_s:.2f} times estimate"
        )
    link = [Position("p01", tx_m=(1, 1, 1.5), rx_m=(4, 5, 1.2))]
    box_s = best_cpu_s(lambda: trace_paths(Room.box((7.7, 5.9, 3.1)), link, frequency_hz=28e9))
    print(f"empty box, one position: {box_s * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
