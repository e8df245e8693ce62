"""The `estimate` command."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from chansounder import Antenna, ChansounderError, InputError, PathTable, storage
from chansounder._internal import counted
from chansounder.cli._console import AsJson, err, out
from chansounder.cli._flags import with_flags
from chansounder.cli._process import progress_bar
from chansounder.processing import estimation, pipeline
from chansounder.storage import _internal

commands = typer.Typer()


@commands.command()
@with_flags
def estimate(
    session: Annotated[Path, typer.Argument(help="A folder made by `run` or `import`.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The path table to write (CSV).")
    ] = None,
    as_json: AsJson = False,
    antenna: Annotated[
        Path | None, typer.Option(help="A pattern in place of the stated one.", metavar="FILE")
    ] = None,
    rig: Annotated[
        Path | None, typer.Option(help="A processed session or its rig.npz, whose rig is used.")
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
    settings: estimation.EstimatorSettings,
) -> None:
    """Find the paths in every scan of a session."""
    if not (output or as_json or save_pattern):
        raise InputError("Say where the paths should go, with --output PATHS.csv.")
    opened, console = storage.open_session(session), err if as_json else out
    _check_outputs(opened, output, save_pattern)
    scans, damaged = _internal.survey_session(opened)
    if not scans and not damaged:
        raise InputError(f"{session} holds no scans yet. Measure or import some first.")
    failures: list[ChansounderError] = [*map(InputError, damaged.values())]
    tables, facts, learned = [], [], []
    described: list[estimation.Rig] = []
    with progress_bar(console) as bar:
        task = bar.add_task("Estimating", total=len(scans), message="")

        def show(paths: int) -> None:
            bar.update(task, message=f"{counted(paths, 'path')} so far in this scan")

        for scan, result in pipeline.estimate_scans(
            scans, settings, rig=rig, antenna=antenna, side=side, progress=show
        ):
            bar.advance(task)
            if isinstance(result, ChansounderError):
                failures.append(result)
                continue
            tables.append(result.paths)
            facts.append(_facts(scan, result))
            if result.pattern is not None:
                gain_dbi = scan.geometry.antenna.gain_dbi
                learned.append((result.budget.paths, Antenna(gain_dbi, result.pattern)))
            if not as_json:
                _announce(scan, result, described)
    if as_json:
        print(json.dumps({"scans": facts, "errors": [str(f) for f in failures]}, indent=2))
    if tables and output:
        storage.write_paths(output, PathTable.concatenate(tables))
        console.print(f"Wrote {counted(sum(map(len, tables)), 'path')} to {output}")
    if save_pattern:
        console.print(_save_pattern(save_pattern, learned))
    if failures:
        err.print("\n".join(f"Error: {failure}" for failure in failures))
        only_bad_input = not tables and all(isinstance(f, InputError) for f in failures)
        raise typer.Exit(2 if only_bad_input else 1)


def _check_outputs(session: "storage.Session", output: Path | None, pattern: Path | None) -> None:
    """Refuse before the work starts, and never write over a measurement."""
    if output and output.is_dir():
        raise InputError(f"{output} is a folder. Name a file, such as {output / 'paths.csv'}.")
    if output and output.resolve().is_relative_to((session.path / "scans").resolve()):
        raise InputError(f"{output} lies among the session's scans. Write it somewhere else.")
    if output:
        _internal.require_replaceable(output, "path table")
    if pattern and pattern.exists():
        raise InputError(f"{pattern} exists, and is never overwritten. Choose another name.")
    if pattern and len({summary.band for summary in session.summaries}) > 1:
        raise InputError(
            f"{session.path} has several bands, and a pattern holds for one. "
            "In Python, each scan's estimate has its own `pattern`."
        )


def _save_pattern(path: Path, learned: list[tuple[float, Antenna]]) -> str:
    """The rig's pattern, which its scans share. Of several, that of the best fitted scan."""
    if not learned:
        return f"No scan shows a pattern other than the stated one, so {path} was not written."
    _internal.write_pattern(path, max(learned, key=lambda entry: entry[0])[1])
    return f"Wrote {path}, which serves as --antenna, or as a campaign's pattern."


def _facts(scan: "storage.ScanSummary", result: "estimation.Estimate") -> dict[str, Any]:
    tail = result.diffuse
    times = tail and {"onset_ns": tail.onset_s * 1e9, "decay_ns": tail.decay_s * 1e9}
    return {
        "position": scan.position.name,
        "band": scan.band,
        "method": result.method,
        "paths": len(result.paths),
        "budget": asdict(result.budget),
        "noise_db": result.noise_db,
        "diffuse": tail and times and times | {"power_db": tail.power_db},
        "echoes": [{"delay_ns": e.delay_s * 1e9, "power_db": e.power_db} for e in result.echoes],
        "radius_m": result.radius_m,
        "notes": result.notes,
        "diagnostics": [note.as_dict() for note in result.notes],
    }


def _announce(scan: "storage.ScanSummary", result: "estimation.Estimate", described: list) -> None:
    """A rig that several scans share is described before the first, and added to `described`."""
    rig = result.rig
    said: tuple[str, ...] = ()
    if rig is not None and rig.positions != (scan.position.name,):
        said = rig.notes
        if rig not in described:
            described.append(rig)
            title = f"The rig of {scan.band}, learned from {', '.join(rig.positions)}:"
            out.print("\n  ".join([title, *(said or ["It has no flaw of note."])]))
    lines = [
        f"{scan.position.name}, {scan.band}: {counted(len(result.paths), 'path')} "
        f"({result.method}), {result.budget.paths:.1%} of the power, "
        f"noise {result.noise_db:.1f} dB",
        f"Power budget: {result.budget}.",
    ]
    if (tail := result.diffuse) is not None:
        lines.append(
            f"Diffuse tail: {tail.power_db:.1f} dB from {tail.onset_s * 1e9:.2f} ns, "
            f"with a decay time of {tail.decay_s * 1e9:.2f} ns."
        )
    if result.radius_m is not None and not said:
        lines.append(f"Refined radius: {result.radius_m:.5f} m.")
    out.print("\n  ".join([*lines, *(note for note in result.notes if note not in said)]))
