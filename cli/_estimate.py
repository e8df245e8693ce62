"""The `estimate` command, and the estimator's flags for every command that estimates."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from chansounder import ChansounderError, InputError, PathTable
from chansounder._words import counted
from chansounder.cli._console import err, out
from chansounder.processing.estimation import Estimate, EstimatorSettings

if TYPE_CHECKING:
    from chansounder.storage import Session

commands = typer.Typer()
_USUAL = EstimatorSettings()


def _settings_from_flags(
    *,
    method: Annotated[
        str,
        typer.Option(
            help="auto; uca or trajectory (arrays); sage, noncoherent or peaks (horns); delay."
        ),
    ] = _USUAL.method,
    dynamic_range_db: Annotated[
        float | None, typer.Option(help="Seek no path this far below the strongest.")
    ] = _USUAL.dynamic_range_db,
    max_paths: Annotated[int, typer.Option(help="The most paths in one scan.")] = _USUAL.max_paths,
    max_elevation_deg: Annotated[
        float, typer.Option(help="Circular arrays: the highest elevation searched.")
    ] = math.degrees(_USUAL.max_elevation_rad),
    min_distance_m: Annotated[
        float, typer.Option(help="Circular arrays: the nearest wavefront centre searched.")
    ] = _USUAL.min_distance_m,
    refine_radius: Annotated[
        bool,
        typer.Option("--refine-radius", help="Fit the array's radius or the horn's phase centre."),
    ] = False,
    no_compensation: Annotated[
        bool, typer.Option("--no-compensation", help="Leave the fibre's drift in the data.")
    ] = False,
) -> EstimatorSettings:
    return EstimatorSettings(
        method=method,
        dynamic_range_db=dynamic_range_db,
        max_paths=max_paths,
        max_elevation_rad=math.radians(max_elevation_deg),
        min_distance_m=min_distance_m,
        refine_radius=refine_radius,
        compensate_fibre=not no_compensation,
    )


def with_estimator_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword-only parameter `settings` with the flags that build it."""
    flags = inspect.signature(_settings_from_flags).parameters
    own = inspect.signature(command).parameters
    parameters = [*(p for p in own.values() if p.name != "settings"), *flags.values()]

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        settings = _settings_from_flags(**{name: arguments.pop(name) for name in flags})
        command(**arguments, settings=settings)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


@commands.command()
@with_estimator_flags
def estimate(
    session: Annotated[Path, typer.Argument(help="A folder made by `run` or `import`.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The path table to write (CSV).")],
    *,
    settings: EstimatorSettings,
) -> None:
    """Find the paths in every scan of a session."""
    from chansounder.storage import open_session, write_paths

    opened = open_session(session)
    _require_writable(output, opened)
    tables, failures = _estimate_each(opened, settings)
    if not tables and not failures:
        raise InputError(f"{session} holds no scans yet. Measure or import some first.")
    if tables:
        paths = PathTable.concatenate(tables)
        write_paths(output, paths)
        out.print(f"Wrote {counted(len(paths), 'path')} to {output}")
    for failure in failures:
        err.print(f"Error: {failure}")
    if failures:
        only_bad_input = not tables and all(isinstance(f, InputError) for f in failures)
        raise typer.Exit(2 if only_bad_input else 1)


def _require_writable(output: Path, session: "Session") -> None:
    """Refuse before the work starts, and never write over a measurement."""
    from chansounder.storage._paths._path_file import require_replaceable

    target = output.resolve()
    if output.is_dir():
        raise InputError(f"{output} is a folder. Name a file, such as {output / 'paths.csv'}.")
    if target.is_relative_to((session.path / "scans").resolve()):
        raise InputError(f"{output} lies among the session's scans. Write it somewhere else.")
    require_replaceable(output)


def _estimate_each(
    session: "Session", settings: EstimatorSettings
) -> tuple[list[PathTable], list[ChansounderError]]:
    from rich.progress import MofNCompleteColumn, Progress

    from chansounder.processing.estimation import estimate_paths
    from chansounder.storage import read_scan

    tables = []
    failures: list[ChansounderError] = [InputError(reason) for reason in session.damaged.values()]
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=out, transient=True, disable=not out.is_terminal) as progress:
        for summary in progress.track(session.summaries, description="Estimating"):
            try:
                result = estimate_paths(read_scan(summary.path), settings)
            except ChansounderError as error:
                failures.append(error)
            except Exception as error:  # One odd scan must not cost the others their results.
                failures.append(ChansounderError(f"Cannot estimate {summary.path}: {error!r}."))
            else:
                tables.append(result.paths)
                out.print(f"{summary.position.name}, {summary.band}: {_describe(result)}")
    return tables, failures


def _describe(result: Estimate) -> str:
    lines = [
        f"{counted(len(result.paths), 'path')} ({result.method}), "
        f"{result.explained:.1%} of the power, noise {result.noise_db:.1f} dB"
    ]
    if (tail := result.diffuse) is not None:
        lines.append(
            f"Diffuse tail: {tail.power_db:.1f} dB from {tail.onset_s * 1e9:.2f} ns, "
            f"with a decay time of {tail.decay_s * 1e9:.2f} ns."
        )
    if result.radius_m is not None:
        lines.append(f"Refined radius: {result.radius_m:.5f} m.")
    return "\n  ".join([*lines, *result.notes])
