"""`info`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder._internal import counted
from chansounder.cli._console import AsJson, out, print_table

if TYPE_CHECKING:
    from chansounder.storage import ScanSummary, Session

commands = typer.Typer()


@commands.command()
def info(
    session: Annotated[Path, typer.Argument(help="A session's folder, or its archive (.zip).")],
    as_json: AsJson = False,
) -> None:
    """Say what was measured, how complete it is, and its quality."""
    from chansounder.storage import open_session
    from chansounder.storage._internal import session_folder

    with session_folder(session) as folder:
        facts = {"session": str(session), **_facts(open_session(folder))}
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        _print(facts)


def _facts(session: "Session") -> dict[str, Any]:
    from chansounder.acquisition import load_campaign
    from chansounder.acquisition._internal import plan_of

    summaries, damaged = session.summaries, session.damaged
    total, missing = sum(summary.sweeps for summary in summaries), []
    if session.campaign_path.is_file():
        campaign = load_campaign(session.campaign_path)
        found = {(summary.position.name, summary.band) for summary in summaries}
        planned = [(p.name, band.name) for p in campaign.positions for band in campaign.bands]
        missing = [{"position": p, "band": band} for p, band in planned if (p, band) not in found]
        total += len(missing) * len(plan_of(campaign))
    done = sum(summary.sweeps_done for summary in summaries)
    return {
        "complete": done == total and not damaged,
        "sweeps": total,
        "sweeps_done": done,
        "scans": [_scan_facts(summary) for summary in summaries],
        "missing": missing,
        "damaged": list(damaged.values()),
        "superseded": len(list((session.path / "scans" / "superseded").glob("*.h5"))),
    }


def _scan_facts(summary: "ScanSummary") -> dict[str, Any]:
    layout = (aperture := summary.aperture).layout
    return {
        "position": summary.position.name,
        "scenario": summary.position.scenario,
        "band": summary.band,
        "file": summary.path.name,
        "geometry": summary.geometry.kind,
        "aperture": aperture.label,
        "array": layout
        and {
            "shape": layout.shape,
            "elements": layout.elements,
            "length_m": layout.length_m.tolist(),
            "axes": layout.axes.tolist(),
            "side": None if layout.side is None else layout.side.tolist(),
            "ambiguity": layout.ambiguity,
        },
        "motion": "continuous" if summary.continuous else "stepped",
        "start_ghz": float(summary.frequency_hz[0] / 1e9),
        "stop_ghz": float(summary.frequency_hz[-1] / 1e9),
        "points": len(summary.frequency_hz),
        "sweeps": summary.sweeps,
        "sweeps_done": summary.sweeps_done,
        "complete": summary.complete,
        "median_snr_db": summary.median_snr_db,
        "closing_change_db": summary.closing_change_db,
        "flags": dict(summary.flag_counts),
        "scan_flags": list(summary.scan_flags.labels),
        "metadata": dict(summary.metadata),
    }


def _print(facts: dict[str, Any]) -> None:
    scans = facts["scans"]
    state = "complete" if facts["complete"] else "incomplete"
    out.print(
        f"{facts['session']}: {state}, {counted(len(scans), 'scan')}, "
        f"{facts['sweeps_done']:,} of {counted(facts['sweeps'], 'sweep')}\n"
    )
    headers = ["Position", "Band", "Geometry", "GHz", "Points", "Sweeps", "SNR dB", "Closing dB"]
    print_table([*headers, "Flags"], map(_row, scans), left=3)
    arrays = [scan for scan in scans if scan["array"]]
    lines = [
        line for s in arrays for line in (f"{s['aperture']}.", s["array"]["ambiguity"]) if line
    ]
    lines += [line for scan in scans for line in _provenance(scan["metadata"])]
    if any(scan["motion"] == "continuous" for scan in scans):
        lines.insert(0, "Swept in continuous motion: calibration gives each frequency its angle.")
    if missing := list(dict.fromkeys(scan["position"] for scan in facts["missing"])):
        lines.append(f"Not begun: {', '.join(missing[:12])}{', ...' * (len(missing) > 12)}")
    if facts["superseded"]:
        lines.append(f"{counted(facts['superseded'], 'earlier scan')} in scans/superseded.")
    if lines := list(dict.fromkeys([*lines, *facts["damaged"]])):
        out.print("\n" + "\n".join(lines))


def _row(scan: dict[str, Any]) -> list[object]:
    flags = [*scan["scan_flags"], *(f"{count} {flag}" for flag, count in scan["flags"].items())]
    levels = (scan["median_snr_db"], scan["closing_change_db"])
    return [
        *(scan[key] for key in ("position", "band", "geometry")),
        f"{scan['start_ghz']:g}-{scan['stop_ghz']:g}",
        scan["points"],
        f"{scan['sweeps_done']}/{scan['sweeps']}",
        *("-" if level is None else f"{level:.0f}" for level in levels),
        ", ".join(flags) or "none",
    ]


def _provenance(metadata: dict[str, Any]) -> list[str]:
    lines = [f"{name}: {identity}" for name, identity in metadata.get("instruments", {}).items()]
    simulated = ["Measured on the simulated bench."] if metadata.get("simulated") else []
    return [*simulated, *lines, *metadata.get("notes", [])]
