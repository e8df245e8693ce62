"""The `estimate` command."""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder import Antenna, ChansounderError, InputError, PathTable
from chansounder._internal import counted
from chansounder.cli._console import AsJson, err, out
from chansounder.cli._estimator_flags import with_estimator_flags
from chansounder.processing.estimation import Estimate, EstimatorSettings

if TYPE_CHECKING:
    from chansounder.storage import Scan, Session

commands = typer.Typer()


@commands.command()
@with_estimator_flags
def estimate(
    session: Annotated[Path, typer.Argument(help="A folder made by `run` or `import`.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The path table to write (CSV).")
    ] = None,
    as_json: AsJson = False,
    antenna: Annotated[
        Path | None,
        typer.Option(
            help="A pattern in place of the scanned antenna's stated one.", metavar="FILE"
        ),
    ] = None,
    side: Annotated[
        str | None,
        typer.Option(help="Lines and planes: the side on which sources lie, such as -y or -z."),
    ] = None,
    save_pattern: Annotated[
        Path | None,
        typer.Option(help="Write the pattern that was learned, for --antenna.", metavar="FILE"),
    ] = None,
    *,
    settings: EstimatorSettings,
) -> None:
    """Find the paths in every scan of a session."""
    from chansounder.storage import open_session, write_paths

    opened = open_session(session)
    if output:
        _require_writable(output, opened)
    elif not (as_json or save_pattern):
        raise InputError("Say where the paths should go, with --output PATHS.csv.")
    if save_pattern:
        _require_new_pattern(save_pattern, opened)
    failures: list[ChansounderError] = [InputError(reason) for reason in opened.damaged.values()]
    tables, facts, learned = [], [], []
    for scan, result in _estimate_each(opened, settings, antenna, side, failures, quiet=as_json):
        tables.append(result.paths)
        facts.append({"position": scan.position.name, "band": scan.band, **_facts(result)})
        if result.pattern is not None:
            learned.append(
                (result.budget.paths, Antenna(scan.geometry.antenna.gain_dbi, result.pattern))
            )
        if not as_json:
            out.print(f"{scan.position.name}, {scan.band}: {_describe(result)}")
    if not tables and not failures:
        raise InputError(f"{session} holds no scans yet. Measure or import some first.")
    if as_json:
        print(json.dumps({"scans": facts, "errors": [str(f) for f in failures]}, indent=2))
    console = err if as_json else out
    if tables and output:
        paths = PathTable.concatenate(tables)
        write_paths(output, paths)
        console.print(f"Wrote {counted(len(paths), 'path')} to {output}")
    if save_pattern:
        console.print(_save_pattern(save_pattern, learned))
    if failures:
        err.print("\n".join(f"Error: {failure}" for failure in failures))
        only_bad_input = not tables and all(isinstance(f, InputError) for f in failures)
        raise typer.Exit(2 if only_bad_input else 1)


def _require_writable(output: Path, session: "Session") -> None:
    """Refuse before the work starts, and never write over a measurement."""
    from chansounder.storage._internal import require_replaceable

    target = output.resolve()
    if output.is_dir():
        raise InputError(f"{output} is a folder. Name a file, such as {output / 'paths.csv'}.")
    if target.is_relative_to((session.path / "scans").resolve()):
        raise InputError(f"{output} lies among the session's scans. Write it somewhere else.")
    require_replaceable(output)


def _require_new_pattern(path: Path, session: "Session") -> None:
    if path.exists():
        raise InputError(f"{path} exists, and is never overwritten. Choose another name.")
    if len({summary.band for summary in session.summaries}) > 1:
        raise InputError(
            f"{session.path} has several bands, and a pattern holds for one. "
            "In Python, each scan's estimate has its own `pattern`."
        )


def _save_pattern(path: Path, learned: list[tuple[float, Antenna]]) -> str:
    """Write the pattern of the scan in which paths hold most of the power."""
    from chansounder.storage._internal import write_pattern

    if not learned:
        return f"No scan shows a pattern other than the stated one, so {path} was not written."
    write_pattern(path, max(learned, key=lambda entry: entry[0])[1])
    return f"Wrote {path}, which serves as --antenna, or as a campaign's pattern."


def _estimate_each(
    session: "Session",
    settings: EstimatorSettings,
    antenna: Path | None,
    side: Any,
    failures: list[ChansounderError],
    *,
    quiet: bool,
) -> Iterator[tuple["Scan", Estimate]]:
    from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    from chansounder.processing.estimation import estimate_paths
    from chansounder.storage import read_pattern, read_scan

    console = err if quiet else out
    columns = SpinnerColumn(), "{task.description}", MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Estimating", total=len(session.summaries))

        def show(paths: int) -> None:
            bar.update(task, description=f"Estimating: {counted(paths, 'path')} so far in scan")

        for summary in session.summaries:
            try:
                scan = read_scan(summary.path)
                if antenna:
                    given = read_pattern(antenna, frequency_hz=scan.frequency_band.centre_hz)
                    scan = replace(scan, geometry=replace(scan.geometry, antenna=given))
                if side:
                    scan = replace(scan, geometry=replace(scan.geometry, side=side))
                result = estimate_paths(scan, settings, progress=show)
            except ChansounderError as error:
                failures.append(error)
            except Exception as error:  # One odd scan must not cost the others their results.
                failures.append(ChansounderError(f"Cannot estimate {summary.path}: {error!r}."))
            else:
                yield scan, result
            bar.advance(task)


def _facts(result: Estimate) -> dict[str, Any]:
    tail = result.diffuse
    return {
        "method": result.method,
        "paths": len(result.paths),
        "budget": asdict(result.budget),
        "noise_db": result.noise_db,
        "diffuse": tail
        and {
            "onset_ns": tail.onset_s * 1e9,
            "decay_ns": tail.decay_s * 1e9,
            "power_db": tail.power_db,
        },
        "echoes": [{"delay_ns": e.delay_s * 1e9, "power_db": e.power_db} for e in result.echoes],
        "radius_m": result.radius_m,
        "notes": result.notes,
    }


def _describe(result: Estimate) -> str:
    lines = [
        f"{counted(len(result.paths), 'path')} ({result.method}), "
        f"{result.explained:.1%} of the power, noise {result.noise_db:.1f} dB",
        f"Power budget: {result.budget}.",
    ]
    if (tail := result.diffuse) is not None:
        lines.append(
            f"Diffuse tail: {tail.power_db:.1f} dB from {tail.onset_s * 1e9:.2f} ns, "
            f"with a decay time of {tail.decay_s * 1e9:.2f} ns."
        )
    if result.radius_m is not None:
        lines.append(f"Refined radius: {result.radius_m:.5f} m.")
    return "\n  ".join([*lines, *result.notes])
