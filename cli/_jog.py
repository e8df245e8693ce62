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
    home: Annotated[bool, typer.Option("--home", help="Search for the reference mark.")] = False,
    zero: Annotated[bool, typer.Option("--zero", help="Call the present angle zero.")] = False,
) -> None:
    """Read, move, home or zero one positioner."""
    from chansounder.acquisition import jog_axis, load_campaign

    to_rad = None if to_deg is None else math.radians(to_deg)
    angle = jog_axis(load_campaign(campaign), positioner, home=home, zero=zero, to_rad=to_rad)
    out.print(f"{positioner} reads {math.degrees(angle):.3f} deg.")
