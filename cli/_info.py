"""`info`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from chansounder._internal import counted
from chansounder.cli._console import AsJson, out, print_table

commands = typer.Typer()


@commands.command()
def info(
    session: Annotated[Path, typer.Argument(help="A session's folder, or its archive (.zip).")],
    as_json: AsJson = False,
) -> None:
    """Say what was measured, how complete it is, and its quality."""
    from chansounder.acquisition import session_info

    facts = session_info(session)
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        _print(facts)


def _print(facts: dict[str, Any]) -> None:
    scans = facts["scans"]
    state = "complete" if facts["complete"] else "incomplete"
    out.print(
        f"{facts['session']}: {state}, {counted(len(scans), 'scan')}, "
        f"{facts['sweeps_done']:,} of {counted(facts['sweeps'], 'sweep')}\n"
    )
    headers = ["Position", "Band", "Geometry", "GHz", "Points", "Sweeps", "SNR dB", "Closing dB"]
    print_table([*headers, "Flags"], map(_row, scans), left=3)
    lines = [line for s in scans for line in (f"{s['aperture']}.", s["ambiguity"]) if line]
    lines += [line for scan in scans for line in _provenance(scan["metadata"])]
    if any(scan["motion"] == "continuous" for scan in scans):
        lines.insert(0, "Swept in continuous motion: calibration gives each frequency its angle.")
    if depths := [scan["depth_db"] for scan in scans if scan["depth_db"] is not None]:
        lines.append(
            f"{counted(len(depths), 'scan')} ended early, with the paths known to at least "
            f"{min(depths):.0f} dB below the strongest. `resume --complete` takes the rest."
        )
    if missing := list(dict.fromkeys(scan["position"] for scan in facts["missing"])):
        lines.append(f"Not begun: {', '.join(missing[:12])}{', ...' * (len(missing) > 12)}")
    if facts["superseded"]:
        lines.append(f"{counted(facts['superseded'], 'earlier scan')} in scans/superseded.")
    lines += [diagnostic["text"] for diagnostic in facts["diagnostics"]]
    if lines:
        out.print("\n" + "\n".join(dict.fromkeys(lines)))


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
    return [*simulated, *lines]
