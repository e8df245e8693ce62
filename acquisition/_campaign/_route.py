"""The campaign's positions: generated along routes first, and then those that are listed."""

from chansounder import Position
from chansounder._internal import Location, key_error, with_route_lengths
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_parts import MAX_POSITIONS
from chansounder.storage._internal import scan_file_name


def list_positions(table: CampaignTable) -> tuple[Position, ...]:
    stops = [(route, point) for route in table.routes for point in route.points_m()]
    digits = max(2, len(str(len(stops))))
    positions = []
    for number, (route, point) in enumerate(stops, start=1):
        tx_m, rx_m = (point, route.fixed_m) if route.moving == "tx" else (route.fixed_m, point)
        positions.append(Position(f"{route.prefix}{number:0{digits}}", route.scenario, tx_m, rx_m))
    positions += [Position(**dict(listed)) for listed in table.positions]
    if not 0 < len(positions) <= MAX_POSITIONS:
        raise key_error(("positions",), f"give 1 to {MAX_POSITIONS} positions, or [[routes]].")
    _require_distinct_files(table, positions)
    return with_route_lengths(positions)


def _require_distinct_files(table: CampaignTable, positions: list[Position]) -> None:
    seen = set()
    first_listed = len(positions) - len(table.positions)
    for index, position in enumerate(positions):
        for number, band in enumerate(table.bands):
            # Windows and macOS do not tell letter cases apart.
            name = scan_file_name(position.name, band.name).casefold()
            if name in seen:
                key: Location = ("positions", index - first_listed, "name")
                key = key if index >= first_listed else ("routes",)
                raise key_error(
                    key if index else ("bands", number, "name"),
                    f"position {position.name!r} in band {band.name!r} would share its file with "
                    "another scan. Give each position and band a name of its own.",
                )
            seen.add(name)
