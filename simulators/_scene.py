"""The paths that the simulated bench plays at each position and in each band."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from chansounder import Aperture, Band, InputError, PathTable, Position
from chansounder._internal import BoolArray, FloatArray, direction_angles
from chansounder.acquisition import Campaign
from chansounder.acquisition._internal import Flaws
from chansounder.processing import clustering, models, raytracing
from chansounder.simulators._walkers import Walkers
from chansounder.storage import read_paths
from chansounder.storage._internal import named_file

# Uneven, so that no two mirror images in the default room share a delay.
_MARGIN_BELOW_M = np.array([2.3, 1.7, 0.6])
_MARGIN_ABOVE_M = np.array([3.1, 2.6, 1.3])
_DEFAULT_REFLECTIONS = 2
_SHORTEST_DECAY_NS = 0.01


class Scene:
    def __init__(self, campaign: Campaign) -> None:
        self.campaign, self._simulation = campaign, campaign.settings.simulation
        self._drawn: dict[tuple[str, int], PathTable] = {}
        self.positions = {position.name: position for position in campaign.positions}
        geometry = campaign.geometry(campaign.bands[0].name)
        self.aperture = Aperture.of(geometry, campaign.plan.commanded)
        places_m = np.hstack([self.aperture.near.position_m, self.aperture.far.position_m])
        self.places_m = np.unique(np.nan_to_num(places_m), axis=0)
        """Where the scan has both ends, side by side."""
        self._listed = self._room = self._model = None
        if self._simulation.paths is not None:
            self._listed = read_paths(named_file(campaign.folder, self._simulation.paths))
        elif self._simulation.room is not None:
            self._room = raytracing.load_room(named_file(campaign.folder, self._simulation.room))
        elif (name := self._simulation.model) is not None:
            file = named_file(campaign.folder, name)
            self._model = models.load_model(file if file.is_file() else name)
        # A file that does not fit the campaign is better refused now than in mid-run.
        for position in campaign.positions if self._listed is not None else ():
            for band in campaign.bands:
                self.paths(position.name, band)

    def paths(self, position: str, band: Band) -> PathTable:
        return self.seen_paths(position, band)[0].with_columns(position=position, band=band.name)

    def seen_paths(self, position: str, band: Band) -> tuple[PathTable, BoolArray | None]:
        """With those that reach each of `places_m`, unless all do."""
        if self._model is not None:
            return self._drawn_at(position, band)[0], None
        if self._listed is None:
            return self._traced(self.placed(position), band)
        paths = self._named(self._named(self._listed, "position", position), "band", band.name)
        if len(list(paths.with_columns(position="", band="").scan_rows())) > 1:
            raise InputError(
                f"{self._simulation.paths} has paths of several moments, which would add up. "
                "Keep one time_s; the paths move on from there by their doppler_hz."
            )
        return paths, None

    def walkers(self, position: str, band: Band) -> Walkers:
        return Walkers(self._simulation.walkers, self._ends_m(position), band.centre_hz)

    def facings(self, position: str) -> list[FloatArray]:
        """For each end, should it not turn: its pointing_deg, or else towards the other."""
        settings, ends_m = self.campaign.settings, self._ends_m(position)
        stated = (getattr(settings.antennas, end).pointing_deg for end, *_ in settings.ends)
        facing = np.transpose(direction_angles(ends_m[::-1] - ends_m))
        return [f if s is None else np.radians(s) for s, f in zip(stated, facing, strict=True)]

    def _ends_m(self, position: str) -> FloatArray:
        placed = self.placed(position)
        return np.array([getattr(placed, f"{end}_m") for end, *_ in self.campaign.settings.ends])

    def flaws(self, position: str, band: Band) -> Flaws:
        """The campaign's, with the model's dense multipath in place of its own if there is any."""
        if (law := getattr(self._model, "dense", None)) is None:
            return self._simulation
        from chansounder.processing._internal import (
            CLUSTER_TAIL_SPREAD_DEG,
            decay_s,
            summarise_rays,
        )

        paths, rays = self._drawn_at(position, band)
        if not len(rays):
            return self._simulation
        dense = summarise_rays(rays)
        percent = 100 * dense.power / (dense.power + paths.power.sum())
        decay_ns = max(1e9 * decay_s(paths, dense, law.cluster_share), _SHORTEST_DECAY_NS)
        changes = {
            "dense_percent": percent * (1 - law.cluster_share),
            "dense_decay_ns": decay_ns,
            "cluster_tail_percent": percent * law.cluster_share,
            "cluster_tail_decay_ns": decay_ns,
            "cluster_tail_spread_deg": CLUSTER_TAIL_SPREAD_DEG,
        }
        return self._simulation.model_copy(update=changes)

    def placed(self, name: str) -> Position:
        """With made-up coordinates for an antenna that has none."""
        position, step = self.positions[name], list(self.positions).index(name) % 16
        size = np.array(self.campaign.settings.room_m or (9.0, 7.0, 3.0))
        tx_m = position.tx_m or tuple((size * (0.21 + 0.03 * step, 0.27, 0.43)).tolist())
        rx_m = position.rx_m or tuple((size * (0.74, 0.66, 0.52)).tolist())
        return replace(position, tx_m=tx_m, rx_m=rx_m)  # type: ignore[arg-type]

    def _named(self, paths: PathTable, column: str, name: str) -> PathTable:
        """Rows without a name hold everywhere, as does a table that knows only one."""
        names = getattr(paths, column)
        mine = (names == name) | (names == "")
        if not mine.any() and len(set(names.tolist())) > 1:
            raise InputError(
                f"{self._simulation.paths} has no paths for {column} {name!r}. "
                f"Add some, or remove the column {column}."
            )
        return paths[mine] if mine.any() else paths

    def _drawn_at(self, position: str, band: Band) -> tuple[PathTable, PathTable]:
        """The paths, and the rays that stand for dense multipath."""
        assert self._model is not None
        if (key := (band.name, len(self.positions))) not in self._drawn:
            positions, seed = list(self.positions.values()), self._simulation.seed
            self._drawn[key] = models.generate_paths(
                self._model, positions=positions, band=band, seed=seed
            )
        drawn = self._drawn[key][self._drawn[key].position == position]
        return drawn[~clustering.is_dense(drawn)], drawn[clustering.is_dense(drawn)]

    def _traced(self, position: Position, band: Band) -> tuple[PathTable, BoolArray | None]:
        room, places_m, end = self._room, self.places_m, self.campaign.settings.scan.end
        if room is None:
            low, size = self._default_box(position)
            room = raytracing.Room.box(size, origin_m=low, max_reflections=_DEFAULT_REFLECTIONS)
            places_m = 0 * places_m  # Nothing in an empty box casts a shadow.
        geometry = self.campaign.geometry(band.name)
        antennas = geometry.antenna, geometry.far_antenna
        if self.aperture.is_polarised or any(antenna.is_polarised for antenna in antennas):
            room = room.with_settings(tx_polarisation="both", rx_polarisation="both")
        ends_m = np.hsplit(places_m, 2)
        along = raytracing.trace_array(
            room, position, *ends_m, frequency_hz=band.centre_hz, seen_from=end
        )
        if along.seen.all():
            return along.paths.with_columns(visibility=None), None
        return along.paths, along.seen

    @cached_property
    def _planned_ends_m(self) -> FloatArray:
        return np.vstack([self._ends_m(position.name) for position in self.campaign.positions])

    def _default_box(self, visitor: Position) -> tuple[list[float], list[float]]:
        """Around the planned positions; it grows only for an added one that lies outside."""
        ends = self._planned_ends_m
        if (size := self.campaign.settings.room_m) is not None:
            low, high = np.zeros(3), np.array(size)
        else:
            low, high = ends.min(axis=0) - _MARGIN_BELOW_M, ends.max(axis=0) + _MARGIN_ABOVE_M
            low[2] = min(low[2], 0)
        here = np.array([visitor.tx_m, visitor.rx_m])
        low = np.where(here.min(axis=0) > low, low, here.min(axis=0) - _MARGIN_BELOW_M)
        high = np.where(here.max(axis=0) < high, high, here.max(axis=0) + _MARGIN_ABOVE_M)
        return low.tolist(), (high - low).tolist()
