"""`jog`."""

import math
from typing import Annotated

import typer

from chansounder.cli._console import out
from chansounder.cli._prepare import CampaignFile

commands = typer.Typer()


@commands.command()
def jog(
    campaign: CampaignFile,
    positioner: Annotated[str, typer.Argument(help="Its name in the campaign.")],
    to_deg: Annotated[float | None, typer.Option(help="Move to the controller's angle.")] = None,
    to_mm: Annotated[float | None, typer.Option(help="Likewise, for a linear stage.")] = None,
    home: Annotated[bool, typer.Option("--home", help="Search for the reference mark.")] = False,
    zero: Annotated[bool, typer.Option("--zero", help="Call the present reading zero.")] = False,
) -> None:
    """Read, move, home or zero one positioner."""
    from chansounder.acquisition import jog_axis, load_campaign
    from chansounder.instruments._internal import AxisOptions

    to_rad = None if to_deg is None else math.radians(to_deg)
    to_m, loaded = None if to_mm is None else to_mm / 1000, load_campaign(campaign)
    reading = jog_axis(loaded, positioner, home=home, zero=zero, to_rad=to_rad, to_m=to_m)
    unit = loaded.settings.of_kind(AxisOptions)[positioner].UNIT
    out.print(f"{positioner} reads {unit.from_si(reading):.3f} {unit.name}.")
