"""The commands between paths and models: cluster, pathloss, tr38901 and generate."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from chansounder.cli._console import AsJson, ColumnNames, Sheet, column_names, err, out, print_table

if TYPE_CHECKING:
    from chansounder.processing.statistics import ChannelStatistics, LossLine, StandardEntry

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
    from chansounder.processing.clustering import cluster_paths, is_dense, summarise_clusters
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
    clusters, rays = summarise_clusters(table), is_dense(table).sum()
    tracked = clusters[clusters.track >= 0]
    counts = {
        "paths": len(table),
        "scans": len([*table.scan_rows()]),
        "clusters": len(clusters),
        "pruned paths": len(table) - rays - clusters.path_count.sum(),
        "rays of dense multipath": rays,
        "tracks": len(set(zip(tracked.band, tracked.track, strict=True))),
    }
    summary = ", ".join(f"{name}: {count}" for name, count in counts.items() if count)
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


@commands.command()
def tr38901(
    source: Annotated[Path, typer.Argument(help="A processed session, or a path table.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The table to write (CSV).")
    ] = None,
    standard: Annotated[
        str,
        typer.Option(
            help="The scenario to stand beside: indoor-office, indoor-factory, urban-micro, "
            "urban-macro or rural-macro."
        ),
    ] = "indoor-office",
    frequency_ghz: Annotated[
        float | None, typer.Option(help="The carrier of a path table whose band does not say it.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="Also fit a model, and write it to this file.")
    ] = None,
) -> None:
    """Give the channel in the terms of 3GPP TR 38.901's table, with 95% intervals."""
    from chansounder import InputError
    from chansounder.processing.models import fit_model, save_model
    from chansounder.processing.statistics import tr38901_columns, tr38901_table
    from chansounder.storage import write_table

    groups, columns = _statistics_of(source, frequency_ghz), dict[str, list[object]]()
    if not groups or (model and len(groups) > 1):
        raise InputError(
            f"{source} holds paths of {len(groups)} scenarios and bands. A table needs at least "
            "one, and --model exactly one."
        )
    for group in groups:
        entries = tr38901_table(group, standard=standard)
        title = ", ".join(filter(None, [group.scenario, group.band])) or source.name
        out.print(f"{title}: {group.position_count} channels, beside {standard} of TR 38.901.")
        _print_entries(list(entries.values()))
        for note in group.notes:
            err.print(f"Note: {note}")
        if group.frequency_hz is None:
            err.print("Note: The standard's values need the carrier. Give --frequency-ghz.")
        named = {"Scenario": [group.scenario] * len(entries), "Band": [group.band] * len(entries)}
        for header, cells in (named | tr38901_columns(entries)).items():
            columns.setdefault(header, []).extend(cells)
    if output:
        write_table(output, columns, "TR 38.901 table")
        out.print(f"Wrote {output}.")
    if model:
        save_model(model, fitted := fit_model(groups[0], name=model.stem))
        out.print(f"Wrote {model}, a {fitted.kind} model.")


def _print_entries(entries: "Sequence[StandardEntry]") -> None:
    def short(*values: float | None) -> str:
        return " to ".join(f"{value:.3g}" for value in values if value is not None)

    rows = [
        [e.label, short(e.value) or "-", short(*e.interval or ()), short(e.los), short(e.nlos)]
        for e in entries
    ]
    print_table(["Parameter", "Value", "95% interval", "LoS", "NLoS"], rows)
    for remark in dict.fromkeys(entry.remark for entry in entries if entry.remark):
        first, *rest = (entry.label for entry in entries if entry.remark == remark)
        out.print(f"{first}, and {len(rest)} more. {remark}" if rest else f"{first}. {remark}")


def _statistics_of(source: Path, frequency_ghz: float | None) -> "Sequence[ChannelStatistics]":
    from chansounder import Band, InputError
    from chansounder.processing.clustering import cluster_paths
    from chansounder.processing.pipeline import load_results
    from chansounder.processing.statistics import channel_statistics
    from chansounder.storage import read_paths

    if source.is_dir():
        return load_results(source).statistics
    paths, bands = read_paths(source), None
    if frequency_ghz is not None:
        if not 0 < frequency_ghz < 1e7 or len(set(paths.band)) > 1:
            raise InputError("--frequency-ghz is the positive carrier of a table of one band.")
        hz = frequency_ghz * 1e9
        bands = [Band(name, 0.999 * hz, 1.001 * hz, 2) for name in set(paths.band)]
    return channel_statistics(cluster_paths(paths) if paths.cluster is None else paths, bands=bands)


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
