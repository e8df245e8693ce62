"""The commands `import` and `export`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder import InputError
from chansounder._words import counted, quoted
from chansounder.cli._console import ColumnNames, Sheet, column_names, err, out
from chansounder.cli._export import export
from chansounder.cli._understood import print_account, print_scans

if TYPE_CHECKING:
    from chansounder.storage import ImportOptions

commands = typer.Typer()

_Pair = tuple[float, float] | None


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


@commands.command("import")
def import_files(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE...", help="Files, or folders of one per angle.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The new session folder, or CSV for paths or a pattern."
        ),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what is understood, and write nothing.")
    ] = False,
    kind: Annotated[
        str | None,
        typer.Option("--as", metavar="KIND", help="scan, paths or pattern, where it is not plain."),
    ] = None,
    variable: Annotated[str | None, _option("The array that holds the sweeps.", "NAME")] = None,
    parameter: Annotated[str | None, _option("The trace to take.", "S43")] = None,
    frequency_ghz: Annotated[_Pair, _option("First and last frequency.", "START STOP")] = None,
    radius_m: Annotated[float | None, _option("Radius of a circular array.")] = None,
    hpbw_deg: Annotated[float | None, _option("Half-power width of a horn.")] = None,
    antenna: Annotated[Path | None, _option("The scanned antenna's pattern.", "FILE")] = None,
    pattern_ghz: Annotated[float | None, _option("The frequency to take from a pattern.")] = None,
    names: Annotated[str | None, _option("Such as 'rx_{azimuth}/{elevation}.csv'.")] = None,
    azimuth_deg: Annotated[_Pair, _option("First azimuth and step.", "START STEP")] = None,
    clockwise: Annotated[
        bool, typer.Option("--clockwise", help="The files count azimuth clockwise.")
    ] = False,
    columns: ColumnNames = None,
    sheet: Sheet = None,
    sweep_axis: Annotated[int | None, _option("The array axis of frequency, from 0.")] = None,
    calibration: Annotated[Path | None, _option("A back-to-back sweep.", "FILE")] = None,
    attenuation_db: Annotated[float, _option("The attenuator used back to back.")] = 0.0,
    carrier_ghz: Annotated[float | None, _option("Carrier of baseband data.")] = None,
    sample_rate_mhz: Annotated[float | None, _option("Of impulse responses.")] = None,
    slide_factor: Annotated[float, _option("Time dilation of a sliding correlator.")] = 1.0,
    speed_m_s: Annotated[float | None, _option("Of sound, for acoustic responses.")] = None,
    pulse: Annotated[Path | None, _option("A back-to-back impulse response.", "FILE")] = None,
    chip_rate_mhz: Annotated[float | None, _option("Removes an ideal PN pulse.")] = None,
    link: Annotated[tuple[int, int] | None, _option("The link of a Q-D file.", "TX RX")] = None,
) -> None:
    """Make a session from other programs' files, one position per source.

    Reads sweeps or impulse responses from Touchstone, CITI, MDIF, analysers' CSV, long and wide
    tables, workbooks, WAV, MATLAB, NumPy and HDF5. A path list or an antenna pattern is converted
    to CSV instead.
    """
    from chansounder.storage import ImportOptions, import_session
    from chansounder.storage._importing._import import read_sources

    if output is None and not dry_run:
        raise InputError("Name what to make with -o, or give `--dry-run`.")

    options = ImportOptions(
        variable=variable,
        parameter=parameter,
        columns=column_names(columns),
        sheet=sheet,
        frequency_hz=_scaled(frequency_ghz, 1e9),
        sweep_axis=sweep_axis,
        names=names,
        azimuth_rad=_scaled(azimuth_deg, math.pi / 180),
        clockwise=clockwise,
        radius_m=radius_m,
        hpbw_rad=_scaled(hpbw_deg, math.pi / 180),
        antenna=antenna,
        pattern_hz=_scaled(pattern_ghz, 1e9),
        calibration=calibration,
        attenuation_db=attenuation_db,
        carrier_hz=_scaled(carrier_ghz, 1e9),
        sample_rate_hz=_scaled(sample_rate_mhz, 1e6),
        slide_factor=slide_factor,
        speed_m_s=speed_m_s,
        pulse=pulse,
        chip_rate_hz=_scaled(chip_rate_mhz, 1e6),
    )
    sources = _expand_wildcards(sources)
    kind, output = _kind(kind, sources, output, options), None if dry_run else output
    if kind == "paths":
        _convert_paths(sources[0], _csv_name(output, "paths.csv"), options, link)
    elif kind == "pattern":
        _convert_pattern(sources[0], _csv_name(output, "pattern.csv"), options)
    else:
        session = output and import_session(sources, output, options)
        print_scans(session.scans if session else read_sources(sources, options))
        if len(sources) > 8 and all(source.suffix.lower() == ".s2p" for source in sources):
            err.print("Note: each file became a position. For one scan, name their folder.")
        if output:
            out.print(
                f"Made the session folder {output}. Next: chansounder process {quoted(output)}"
            )


def _kind(
    given: str | None, sources: list[Path], output: Path | None, options: "ImportOptions"
) -> str:
    from chansounder.storage._importing._kinds import kind_of

    if given is None:
        to_table = output is not None and output.suffix.lower() == ".csv"
        return kind_of(sources[0], options, to_table) if len(sources) == 1 else "scan"
    if given.lower() not in ("scan", "paths", "pattern"):
        raise InputError(f"There is no kind {given!r}. Give --as scan, paths or pattern.")
    if given.lower() != "scan" and len(sources) > 1:
        raise InputError(f"--as {given} converts one file. Import each on its own.")
    return given.lower()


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


def _csv_name(output: Path | None, usual: str) -> Path | None:
    from chansounder.storage._sessions._session import require_unused

    if output is None:
        return None
    require_unused(output)
    return output if output.suffix.lower() == ".csv" else output / usual


def _convert_paths(
    source: Path, output: Path | None, options: "ImportOptions", link: tuple[int, int] | None
) -> None:
    from chansounder.storage._paths._path_file import read_path_file, write_paths

    paths, account = read_path_file(source, options, link)
    if output:
        write_paths(output, paths)
    out.print(f"{counted(len(paths), 'path')} at {counted(len(set(paths.position)), 'position')}.")
    if len(paths):
        delay_ns, power_db = paths.delay_s * 1e9, paths.power_db
        out.print(
            f"Delays from {delay_ns.min():.5g} to {delay_ns.max():.5g} ns, and powers from "
            f"{power_db.min():.1f} to {power_db.max():.1f} dB."
        )
    print_account(account.read, account.notes)
    if output:
        out.print(f"Wrote {output}. Next: chansounder cluster {quoted(output)} -o clusters.csv")


def _convert_pattern(source: Path, output: Path | None, options: "ImportOptions") -> None:
    from chansounder.storage._patterns._pattern_file import read_pattern_file, write_pattern
    from chansounder.storage._patterns._pattern_grid import half_power_widths

    if options.frequency_hz and not options.pattern_hz:
        options = replace(options, pattern_hz=sum(options.frequency_hz) / 2)
    antenna, account = read_pattern_file(source, options)
    if output:
        write_pattern(output, antenna)
    out.print(f"Antenna pattern with a peak gain of {antenna.gain_dbi:.2f} dBi.")
    pattern: Any = antenna.pattern
    for plane, width in zip(("azimuth", "elevation"), half_power_widths(pattern), strict=True):
        if math.isfinite(width):
            out.print(f"Half-power width in {plane}: {math.degrees(width):.1f} deg.")
    print_account(account.read, account.notes)
    if output:
        out.print(f"Wrote {output}, which serves as --antenna, or as a campaign's pattern.")


commands.command()(export)
