"""The commands `import` and `export`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder import Aperture
from chansounder.cli._console import err, out, print_table
from chansounder.cli._export import export

if TYPE_CHECKING:
    from chansounder.storage import Session

commands = typer.Typer()

_Pair = tuple[float, float] | None
_MOST_NOTES = 12


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


@commands.command("import")
def import_files(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE...", help="Files, or folders of one per angle.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The new session folder.")],
    variable: Annotated[str | None, _option("The array that holds the sweeps.", "NAME")] = None,
    parameter: Annotated[str | None, _option("The trace to take.", "S43")] = None,
    frequency_ghz: Annotated[_Pair, _option("First and last frequency.", "START STOP")] = None,
    radius_m: Annotated[float | None, _option("Radius of a circular array.")] = None,
    hpbw_deg: Annotated[float | None, _option("Half-power width of a horn.")] = None,
    antenna: Annotated[Path | None, _option("The scanned antenna's pattern.", "FILE")] = None,
    names: Annotated[str | None, _option("Such as 'rx_{azimuth}/{elevation}.csv'.")] = None,
    azimuth_deg: Annotated[_Pair, _option("First azimuth and step.", "START STEP")] = None,
    clockwise: Annotated[
        bool, typer.Option("--clockwise", help="The files count azimuth clockwise.")
    ] = False,
    columns: Annotated[str | None, _option("Such as frequency_hz,real,imag.")] = None,
    sweep_axis: Annotated[int | None, _option("The array axis of frequency, from 0.")] = None,
    calibration: Annotated[Path | None, _option("A back-to-back sweep.", "FILE")] = None,
    attenuation_db: Annotated[float, _option("The attenuator used back to back.")] = 0.0,
    carrier_ghz: Annotated[float | None, _option("Carrier of baseband data.")] = None,
    sample_rate_mhz: Annotated[float | None, _option("Of impulse responses.")] = None,
    slide_factor: Annotated[float, _option("Time dilation of a sliding correlator.")] = 1.0,
    pulse: Annotated[Path | None, _option("A back-to-back impulse response.", "FILE")] = None,
    chip_rate_mhz: Annotated[float | None, _option("Removes an ideal PN pulse.")] = None,
    link: Annotated[tuple[int, int] | None, _option("The link of a Q-D file.", "TX RX")] = None,
) -> None:
    """Make a session from other programs' files, one position per source.

    Reads Touchstone, CITI, analyser CSV, long tables, MATLAB and NumPy files, of sweeps or impulse
    responses. A path list or an antenna pattern is converted to CSV instead.
    """
    from chansounder.storage import ImportOptions, import_session, read_pattern

    options = ImportOptions(
        variable=variable,
        parameter=parameter,
        columns=tuple(map(str.strip, columns.split(","))) if columns else None,
        frequency_hz=_scaled(frequency_ghz, 1e9),
        sweep_axis=sweep_axis,
        names=names,
        azimuth_rad=_scaled(azimuth_deg, math.pi / 180),
        clockwise=clockwise,
        radius_m=radius_m,
        hpbw_rad=_scaled(hpbw_deg, math.pi / 180),
        antenna=read_pattern(antenna) if antenna else None,
        calibration=calibration,
        attenuation_db=attenuation_db,
        carrier_hz=_scaled(carrier_ghz, 1e9),
        sample_rate_hz=_scaled(sample_rate_mhz, 1e6),
        slide_factor=slide_factor,
        pulse=pulse,
        chip_rate_hz=_scaled(chip_rate_mhz, 1e6),
    )
    sources = _expand_wildcards(sources)
    from chansounder.storage._importing._kinds import kind_of

    kind = kind_of(sources[0], options) if len(sources) == 1 else "measurement"
    if kind == "paths":
        _convert_paths(sources[0], _csv_name(output, "paths.csv"), link)
    elif kind == "pattern":
        _convert_pattern(sources[0], _csv_name(output, "pattern.csv"))
    else:
        _report_import(import_session(sources, output, options))
        if len(sources) > 8 and all(source.suffix.lower() == ".s2p" for source in sources):
            err.print("Note: each file became a position. For one scan, name their folder.")


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(item * factor for item in value)
    return None if value is None else value * factor


def _expand_wildcards(sources: list[Path]) -> list[Path]:
    """Windows shells leave `*` to the program, and others sort p10 before p2."""
    from chansounder.storage._importing._folder import natural_order

    expanded = []
    for source in sources:
        matches = [] if source.exists() or not source.name else source.parent.glob(source.name)
        expanded += sorted(matches, key=lambda path: natural_order(path.name)) or [source]
    if len(expanded) > 1 and list(map(str, expanded)) == sorted(map(str, expanded)):
        expanded.sort(key=lambda path: natural_order(str(path)))
    return expanded


def _csv_name(output: Path, usual: str) -> Path:
    from chansounder.storage._sessions._session import require_unused

    require_unused(output)
    return output if output.suffix.lower() == ".csv" else output / usual


def _convert_paths(source: Path, output: Path, link: tuple[int, int] | None) -> None:
    from chansounder.storage import read_paths, write_paths

    paths = read_paths(source, link=link)
    write_paths(output, paths)
    out.print(f"Wrote {len(paths)} paths at {len(set(paths.position))} position(s) to {output}.")
    out.print(f"Next: chansounder cluster {output} -o clusters.csv")


def _convert_pattern(source: Path, output: Path) -> None:
    from chansounder.storage._patterns._pattern_file import read_pattern, write_pattern
    from chansounder.storage._patterns._pattern_grid import half_power_widths

    antenna: Any = read_pattern(source)
    write_pattern(output, antenna)
    out.print(f"Antenna pattern with a peak gain of {antenna.gain_dbi:.2f} dBi.")
    for plane, width in zip(
        ("azimuth", "elevation"), half_power_widths(antenna.pattern), strict=True
    ):
        if math.isfinite(width):
            out.print(f"Half-power width in {plane}: {math.degrees(width):.1f} deg.")
    out.print(f"Wrote {output}. Either file serves as --antenna, or as a campaign's pattern.")


def _report_import(session: "Session") -> None:
    summaries = session.summaries
    print_table(
        ("position", "geometry", "sweeps", "points", "from GHz", "to GHz"),
        (
            (
                *(s.position.name, Aperture.of(s.geometry).label, s.sweeps, len(s.frequency_hz)),
                *(f"{value / 1e9:.6g}" for value in s.frequency_hz[[0, -1]]),
            )
            for s in summaries
        ),
        left=2,
    )
    notes: dict[str, list[str]] = {}
    for summary in summaries:
        for note in summary.metadata.get("notes", ()):
            notes.setdefault(note, []).append(summary.position.name)
    for note, names in list(notes.items())[:_MOST_NOTES]:
        some = (
            ""
            if len(names) == len(summaries)
            else f" ({', '.join(names[:3])}{', ...' * (len(names) > 3)})"
        )
        err.print(f"Note{some}: {note}")
    if len(notes) > _MOST_NOTES:
        err.print(f"{len(notes) - _MOST_NOTES} more notes are in the scans' metadata.")
    out.print(f"Next: chansounder process {session.path}")


commands.command()(export)
