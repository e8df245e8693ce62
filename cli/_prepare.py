"""`init` and `check`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from chansounder._internal import counted, duration, size
from chansounder.cli._console import AsJson, out, print_table

if TYPE_CHECKING:
    from chansounder.acquisition import Campaign, CampaignCheck
    from chansounder.instruments import Limits

commands = typer.Typer()

CampaignFile = Annotated[Path, typer.Argument(help="The campaign file.", show_default=False)]
Transcript = Annotated[
    Path | None, typer.Option(help="Append everything sent and received to this file.")
]


@commands.command()
def init(
    preset: Annotated[
        str,
        typer.Argument(
            help="route-uca, multiband-uca, large-uca, horn-sphere, double-horn, horn-scan, "
            "rail, xy-table, polarimetric, mimo, sub-thz, blockage, nanovna or demo."
        ),
    ] = "route-uca",
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "campaign.toml"
    ),
) -> None:
    """Write a commented campaign file."""
    from chansounder.acquisition import load_preset

    load_preset(preset).save(output)
    out.print(f"Wrote {output}. Put in your instruments' addresses, or rehearse it now:")
    out.print(f"  chansounder check {output}")
    out.print(f"  chansounder run {output} -o rehearsal --simulate")


@commands.command()
def check(
    campaign: CampaignFile,
    connect: Annotated[
        bool, typer.Option("--connect", help="Identify the instruments and read their limits.")
    ] = False,
    transcript: Transcript = None,
    as_json: AsJson = False,
) -> None:
    """Validate a campaign, and print its figures and warnings. Nothing moves."""
    from chansounder.acquisition import band_table, check_campaign, load_campaign

    loaded = load_campaign(campaign)
    found = check_campaign(loaded, connect=connect, transcript=transcript)
    if as_json:
        coded = [warning.as_dict() for warning in found.warnings]
        print(json.dumps({"name": loaded.name, **asdict(found), "diagnostics": coded}, indent=2))
        return
    out.print(summary(loaded, found) + "\n")
    rows = ([title, *texts] for title, texts in band_table(found.bands).items())
    print_table(["Band", *(band.band for band in found.bands)], rows)
    out.print(f"\n{found.aperture}. {found.ambiguity}".rstrip())
    if connect:
        out.print()
        for name, identity in found.identities.items():
            limits = f" ({_limits_text(found.limits[name])})" if name in found.limits else ""
            out.print(f"{name}: {identity}{limits}")
    out.print()
    for line in [f"Warning: {warning}" for warning in found.warnings] or ["No warnings."]:
        out.print(line)


def summary(campaign: "Campaign", found: "CampaignCheck") -> str:
    from chansounder.acquisition._internal import campaign_terms

    stepped_s = found.stepped_duration_s
    motion = "" if stepped_s is None else f" in continuous motion ({duration(stepped_s)} stepped),"
    least = "" if found.least_duration_s is None else f"from {duration(found.least_duration_s)} to "
    return (
        f"{campaign.name}: {counted(found.positions, 'position')} x "
        f"{counted(len(found.bands), 'band')} x {counted(found.sweeps_per_scan, 'sweep')} = "
        f"{counted(found.sweeps, 'sweep')}\n"
        f"Duration {least}{duration(found.duration_s)}{motion} without the operator's steps; "
        f"disk space {size(found.disk_bytes)}"
    ) + "".join(f"\n{term}" for term in campaign_terms(campaign))


def _limits_text(limits: "Limits") -> str:
    parts = []
    if limits.frequency_hz:
        parts.append("{:g} to {:g} GHz".format(*(f / 1e9 for f in limits.frequency_hz)))
    if limits.power_dbm:
        parts.append("{:g} to {:g} dBm".format(*limits.power_dbm))
    if limits.max_points:
        parts.append(f"{limits.max_points} points")
    return ", ".join(parts)
