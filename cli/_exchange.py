"""The command `import`."""

from pathlib import Path
from typing import Annotated

import typer

from chansounder import InputError, storage
from chansounder._internal import quoted
from chansounder.cli._console import err, out, print_table
from chansounder.cli._flags import with_flags

commands = typer.Typer()

_OUTPUT = "The new session folder, or CSV for paths or a pattern."
_NEXT = {
    "scan": "Made the session folder {path}. Next: chansounder process {quoted}",
    "paths": "Wrote {path}. Next: chansounder cluster {quoted} -o clusters.csv",
    "pattern": "Wrote {path}, which serves as --antenna, or as a campaign's pattern.",
}


@commands.command("import")
@with_flags
def import_command(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE...", help="Files, or folders of one per sweep.")
    ],
    output: Annotated[Path | None, typer.Option("--output", "-o", help=_OUTPUT)] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what is understood, and write nothing.")
    ] = False,
    kind: Annotated[
        str | None,
        typer.Option("--as", metavar="KIND", help="scan, paths or pattern, where it is not plain."),
    ] = None,
    *,
    options: storage.ImportOptions,
) -> None:
    """Make a session from other programs' files, one position per source.

    Reads sweeps or impulse responses from Touchstone, CITI, MDIF, analysers' CSV, long and wide
    tables, workbooks, WAV, MATLAB, NumPy and HDF5. A path list or an antenna pattern is converted
    to CSV instead.
    """
    if output is None and not dry_run:
        raise InputError("Name what to make with -o, or give `--dry-run`.")
    report = storage.import_files(sources, output, options, kind=kind, dry_run=dry_run)
    if report.rows:
        print_table(report.HEADERS, report.rows, left=2)
    for console, lines in ((out, report.facts), (err, report.notes)):
        for line in lines:
            console.print(line)
    if report.output:
        out.print(_NEXT[report.kind].format(path=report.output, quoted=quoted(report.output)))
