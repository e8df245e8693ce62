"""The measuring process's peak memory, as the elements and the positions grow. Not on Windows."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from served_bench import route_uca, served


def peak_kb(elements: int, positions: int) -> int:
    with (
        TemporaryDirectory() as name,
        served(route_uca(positions, scan__elements=elements), Path(name)),
    ):
        arguments = ["run", f"{name}/served.toml", "-o", f"{name}/session", "--yes"]
        quiet = subprocess.DEVNULL
        run = subprocess.Popen(
            [sys.executable, "-m", "chansounder.cli", *arguments], stdout=quiet, stderr=quiet
        )
        _, run.returncode, usage = os.wait4(run.pid, 0)
        assert run.returncode == 0
    return usage.ru_maxrss


def main() -> None:
    smallest = None
    for elements, positions in ((360, 1), (3600, 1), (360, 50)):
        peak = peak_kb(elements, positions)
        smallest = smallest or peak
        scan = f"{elements} elements x {positions} positions"
        print(f"{scan:30} {peak / 1024:.0f} MB, {peak / smallest:.3f} x")


if __name__ == "__main__":
    main()
