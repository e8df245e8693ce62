"""Directional channels whose clusters evolve with azimuth (Tan 2019, sections 4.3 and 4.4)."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from chansounder import Band, InputError, PathTable, Position
from chansounder._internal import FloatArray, Table, key_error
from chansounder.processing.clustering._summary import cluster_rows
from chansounder.processing.models.nonstationary._link import LinkModel
from chansounder.processing.models.nonstationary._profile import (
    SalehValenzuela,
    draw_onsets,
    draw_rays,
    renew_onsets,
)


class Sector(Table):
    """Neighbouring directions of one class."""

    state: Literal["los", "nlos", "outage"]
    directions: int = Field(ge=1, le=3600)


class AngularModel(LinkModel):
    """The modified Saleh-Valenzuela model with cluster evolution in azimuth."""

    kind: Literal["angular-evolution"] = "angular-evolution"
    output: Literal["directional", "omnidirectional"] = "directional"
    """Every direction's channel, or each cluster once."""
    survival_rate: float = Field(ge=0)
    """A cluster lasts n steps of azimuth with probability exp(-survival_rate n)."""
    step_deg: float = Field(gt=0, le=360)
    start_deg: float = 0.0
    """The first sector's first direction, anticlockwise from the line to the other antenna."""
    sectors: tuple[Sector, ...] = Field(min_length=1)
    los: SalehValenzuela | None = None
    nlos: SalehValenzuela | None = None

    @model_validator(mode="after")
    def _check_sectors(self) -> Self:
        for state in {sector.state for sector in self.sectors} - {"outage"}:
            if getattr(self, state) is None:
                raise key_error((state,), "a sector has this state, so it is required. Add it.")
        span_deg = self.step_deg * (sum(sector.directions for sector in self.sectors) - 1)
        if span_deg >= 360:
            raise key_error(("sectors",), "they cover more than a turn. Reduce them or step_deg.")
        return self

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        tables = []
        for position in positions:
            paths = PathTable.concatenate(self._turn(rng))
            if self.output == "omnidirectional" and len(paths):
                paths = omnidirectional_paths(paths)
            tables.append(self._placed(paths, position, band))
        return PathTable.concatenate(tables)

    def _turn(self, rng: np.random.Generator) -> Iterator[PathTable]:
        states = [sector.state for sector in self.sectors for _ in range(sector.directions)]
        new_labels, labels = count(), np.empty(0, int)
        onsets_ns: FloatArray = np.empty(0)
        for step, state in enumerate(states):
            if state == "outage":
                onsets_ns = np.empty(0)
                continue
            profile: SalehValenzuela = getattr(self, state)
            if len(onsets_ns) != profile.clusters:
                onsets_ns = draw_onsets(profile, rng)
                labels = np.fromiter(islice(new_labels, profile.clusters), int)
            else:
                dead = rng.random(profile.clusters) >= np.exp(-self.survival_rate)
                # The direct path lasts exactly as long as its sector.
                if "los" in (state, states[step - 1]):
                    dead[0] = state != states[step - 1]
                onsets_ns = renew_onsets(profile, onsets_ns, dead, rng)
                labels[dead] = list(islice(new_labels, int(dead.sum())))
            yield draw_rays(profile, onsets_ns, labels, rng).with_columns(
                azimuth_rad=np.radians(self.start_deg + step * self.step_deg),
                extra={"state": state},
            )


def omnidirectional_paths(paths: PathTable) -> PathTable:
    """Keep each cluster of generated directional channels once (Tan 2019, section 4.4.4).

    Args:
        paths: Drawn from an `AngularModel`.

    Returns:
        Each cluster's rays in the middle one of the directions that see it.
    """
    if paths.cluster is None:
        raise InputError("These paths have no clusters. Give paths drawn from an angular model.")
    keep = np.zeros(len(paths), bool)
    for rows in cluster_rows(paths):
        directions = list(dict.fromkeys(paths.azimuth_rad[rows].tolist()))
        keep[rows] = paths.azimuth_rad[rows] == directions[len(directions) // 2]
    return paths[keep]
