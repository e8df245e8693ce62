"""What was learned of the rig, once for all the scans that share it."""

import numpy as np

from chansounder._internal import power_to_db
from chansounder.processing.analysis._drawing import Drawing, Lines, Scale
from chansounder.processing.analysis._scan import ScanResult, listed, setup_name
from chansounder.processing.analysis._session import SessionAnalysis
from chansounder.processing.reports._document import _blocks as doc

# Side lobes below this are not learned.
_SHOWN_DB = 45


def rig(analysis: SessionAnalysis) -> doc.Blocks:
    for own in analysis.rigs:
        if not (scans := [s for s in analysis.scans if setup_name(s.summary) == own.setup]):
            continue
        band, given = scans[0].band, own.setup in analysis.given_setups
        origin = f"given in {analysis.settings['rig']}, and learned there" if given else "learned"
        found = "" if own.notes else " It has no flaw of note."
        yield f"The rig of {band} was {origin} from {listed(own.positions, 12)}.{found}"
        yield from own.notes
        panels: dict[str, Drawing] = {}
        if own.response is not None:
            ghz = np.sort(scans[0].summary.frequency_hz) / 1e9
            for words, y, values in (
                (
                    "the shared response's magnitude",
                    Scale("Response", "dB"),
                    power_to_db(np.abs(own.response) ** 2),
                ),
                ("its phase", Scale("Phase", "deg"), np.degrees(np.unwrap(np.angle(own.response)))),
            ):
                panels[words] = Drawing(
                    "", Scale("Frequency", "GHz"), y, [Lines(ghz, values, "fit")]
                )
        if scans[0].pattern is not None:
            panels["the scanned antenna's level cut"] = _pattern(scans[0])
        if panels:
            caption = f"The rig of {band}: {'; '.join(panels)}."
            yield doc.Figure(f"rig_{band}", caption, [*panels.values()])


def _pattern(scan: ScanResult) -> Drawing:
    assert scan.pattern is not None
    degrees = np.linspace(-180, 180, 1441)
    stated, learned = (
        power_to_db(np.abs(pattern.response(np.radians(degrees), np.zeros_like(degrees))) ** 2)
        for pattern in (scan.summary.geometry.antenna.co_polar, scan.pattern)
    )
    both = np.array([stated, learned])
    bottom_db = max(both.min() - 1, both.max() - _SHOWN_DB)
    reach = min(1.2 * np.abs(degrees[both.max(axis=0) > bottom_db]).max(), 180)
    x = Scale("Azimuth off boresight", "°", (-reach, reach))
    layers = [
        Lines(degrees, stated, "text", "Stated", style="--"),
        Lines(degrees, learned, "fit", "Learned"),
    ]
    return Drawing("", x, Scale("Pattern", "dB", (bottom_db, both.max() + 2)), layers)
