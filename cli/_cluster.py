"""The commands between paths and models: cluster, pathloss and generate."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from chansounder.cli._console import AsJson, ColumnNames, Sheet, column_names, err, out, print_table

if TYPE_CHECKING:
    from chansounder.processing.statistics import LossLine

commands = typer.Typer()

Output = Annotated[Path, typer.Option("--output", "-o", help="The path table to write (CSV).")]


@commands.command()
def cluster(
    paths: Annotated[Path, typer.Argument(help="A path table, or a list that `import` reads.")],
    output: Output,
    method: Annotated[
        str, typer.Option(help="auto, one-pass, threshold, kpowermeans or cross-band.")
    ] = "auto",
    track_method: Annotated[
        Literal["auto", "mutual-nearest", "greedy"], typer.Option(help="How clusters are linked.")
    ] = "auto",
    track: Annotated[bool, typer.Option(help="Treat several positions as a route.")] = True,
    threshold: Annotated[
        float | None, typer.Option(help="The distance threshold of one-pass or threshold.")
    ] = None,
    delay_weight: Annotated[
        float | None, typer.Option(help="The weight of delay in a published method's distance.")
    ] = None,
    columns: ColumnNames = None,
    sheet: Sheet = None,
) -> None:
    """Group paths into clusters, and follow the clusters along the route."""
    from chansounder.processing.clustering import cluster_paths, count_clusters
    from chansounder.processing.tracking import has_route, track_clusters
    from chansounder.storage import ImportOptions, write_paths
    from chansounder.storage._internal import read_path_file, require_replaceable

    require_replaceable(output, "path table")
    options = ImportOptions(columns=column_names(columns), sheet=sheet)
    table, account = read_path_file(paths, options)
    for note in account.notes:
        err.print(f"Note: {note}")
    table = cluster_paths(table, method=method, threshold=threshold, delay_weight=delay_weight)
    if track and has_route(table):
        table = track_clusters(table, method=track_method)
    write_paths(output, table)
    summary = ", ".join(f"{name}: {n}" for name, n in count_clusters(table).items() if n)
    out.print(f"Wrote {output} ({summary or 'no paths'}).")


@commands.command()
def pathloss(
    table: Annotated[Path, typer.Argument(help="A table with distance and path loss columns.")],
    frequency_ghz: Annotated[float, typer.Option(help="The carrier frequency.")],
    as_json: AsJson = False,
    columns: ColumnNames = None,
    sheet: Sheet = None,
) -> None:
    """Fit the close-in and floating-intercept path-loss models."""
    from chansounder.processing.statistics import fit_path_loss, read_path_loss

    rows = read_path_loss(table, columns=column_names(columns), sheet=sheet)
    fit = fit_path_loss(rows.distance_m, rows.loss_db, frequency_hz=frequency_ghz * 1e9)
    for line, reason in rows.left_out.items():
        err.print(f"Left out {table}, line {line}: {reason}.")
    if fit.note:
        err.print(fit.note)
    lines = {"close_in": fit.close_in, "floating_intercept": fit.floating_intercept}
    if as_json:
        fits = {name: line and asdict(line) for name, line in lines.items()}
        left_out = [{"line": line, "reason": reason} for line, reason in rows.left_out.items()]
        rest = {"count": fit.count, "left_out": left_out, "notes": [n.as_dict() for n in fit.notes]}
        typer.echo(json.dumps(fits | rest, indent=2))
        return
    out.print(f"{fit.count} points; 95% confidence intervals in brackets.")
    print_table(
        ["Model", "Intercept (dB)", "Exponent", "Sigma (dB)", "KS p"],
        [[name.replace("_", "-"), *_cells(line)] for name, line in lines.items() if line],
    )


def _cells(line: "LossLine") -> list[str]:
    def cell(value: float, interval: tuple[float, float] | None, digits: int) -> str:
        ends = " to ".join(f"{end:.{digits}f}" for end in interval or ())
        return f"{value:.{digits}f}" + (f" ({ends})" if ends else "")

    return [
        cell(line.intercept_db, line.intercept_interval_db, 2),
        cell(line.exponent, line.exponent_interval, 3),
        cell(line.sigma_db, line.sigma_interval_db, 2),
        "" if line.p_value is None else f"{line.p_value:.2f}",
    ]


def _list_models(asked: bool) -> None:
    if asked:
        from chansounder.processing.models import load_model, model_names

        print_table(["Model", "Kind"], [[n, load_model(n).kind] for n in model_names()], left=2)
        raise typer.Exit


@commands.command()
def generate(
    model: Annotated[str, typer.Argument(help="A model file, or a published model's name.")],
    output: Output,
    seed: Annotated[int, typer.Option(help="The same seed gives the same channels.")] = 0,
    count: Annotated[int | None, typer.Option(help="The number of positions.")] = None,
    list_models: Annotated[
        bool,
        typer.Option(
            "--list", callback=_list_models, is_eager=True, help="Name the published models."
        ),
    ] = False,
) -> None:
    """Draw channels from a fitted or published model."""
    from chansounder.processing.models import generate_paths, load_model
    from chansounder.storage import write_paths

    paths = generate_paths(load_model(model), count=count, seed=seed)
    write_paths(output, paths)
    out.print(f"Wrote {output} (paths: {len(paths)}, positions: {len(set(paths.position))}).")
