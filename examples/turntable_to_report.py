"""From a measured turntable file to its paths and a report: docs/tutorial-turntable.md.

Usage: python turntable_to_report.py SCAN.csv NEW_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from chansounder.processing import process_session
from chansounder.processing.spectra import angle_delay_spectrum
from chansounder.storage import ImportOptions, import_session

CREDIT = "Data: GitHub user mtreyvt, mtreyvt/vna_testing"
source, folder = map(Path, sys.argv[1:])

session = import_session(source, folder, ImportOptions(hpbw_rad=np.radians(70)))
spectrum = angle_delay_spectrum(session.scans[0])

results = process_session(session)
(scan,) = results.scans
for path in (scan.paths[[row]] for row in range(2)):
    delay_ns, azimuth_deg = path.delay_s[0] * 1e9, np.degrees(path.azimuth_rad[0])
    print(f"{delay_ns:.1f} ns, {azimuth_deg:.0f} deg, {path.power_db[0]:.1f} dB")
print(scan.budget, *scan.notes, *results.doubts, sep="\n")
print(f"Open {results.report_path}")

figure = Figure(figsize=(8, 3.8), layout="constrained")
axes = figure.subplots()
top_db = spectrum.power_db.max()
image = axes.pcolormesh(
    spectrum.delay_s * 1e9, np.degrees(spectrum.azimuth_rad), spectrum.power_db, vmin=top_db - 35
)
axes.scatter(
    scan.paths.delay_s * 1e9,
    np.degrees(scan.paths.azimuth_rad),
    s=20 + 4 * (scan.paths.power_db - scan.paths.power_db.min()),
    facecolors="none",
    edgecolors="red",
    clip_on=False,
    label="Estimated paths",
)
axes.set(xlabel="Delay (ns)", ylabel="Azimuth (°)", ylim=(0, 358), yticks=range(0, 360, 90))
axes.set_title(CREDIT, loc="right", fontsize=8)
axes.legend(loc="lower right")
figure.colorbar(image, label="Power (dB)")
figure.savefig(folder / "tutorial-turntable.png", dpi=100)
