"""Placing a small-scale model in a room: the published ones have no delay or gain of their own."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from chansounder import SPEED_OF_LIGHT, Band, PathTable, Position
from chansounder._internal import (
    ComplexArray,
    FloatArray,
    direction_angles,
    free_space_loss_db,
    power_to_db,
)
from chansounder.processing.models._laws import SHORTEST_M, ChannelModel

Channels = Iterator[tuple[int, PathTable]]


class LinkModel(ChannelModel):
    """A model whose first arrival has a straight line's delay and, less a loss, its gain."""

    frequency_ghz: float = Field(gt=0, le=1e4)
    """The centre frequency when no band is given."""
    distance_m: float = Field(ge=SHORTEST_M, le=1e6)
    """The link's length where a position does not give it."""
    excess_loss_db: float = Field(default=0.0, ge=-300, le=300)
    """Loss beyond free space, without antenna gains."""

    @abstractmethod
    def _channels(self, count: int, band: Band | None, rng: np.random.Generator) -> Channels:
        """Paths from the first arrival and the straight line, each with its position's number."""

    def draw(
        self, positions: Sequence[Position], band: Band | None, rng: np.random.Generator
    ) -> PathTable:
        drawn = self._channels(len(positions), band, rng)
        return PathTable.concatenate(self._placed(own, positions[at], band) for at, own in drawn)

    def _placed(self, paths: PathTable, position: Position, band: Band | None) -> PathTable:
        distance_m, azimuth_rad = position.distance_m or self.distance_m, 0.0
        if position.tx_m is not None and position.rx_m is not None:
            azimuth_rad = float(direction_angles(np.subtract(position.tx_m, position.rx_m))[0])
        leaving_rad = paths.departure_azimuth_rad
        frequency_hz = band.centre_hz if band else self.frequency_ghz * 1e9
        gain_db = -float(free_space_loss_db(distance_m, frequency_hz)) - self.excess_loss_db
        return paths.with_columns(
            position=position.name,
            delay_s=paths.delay_s + distance_m / SPEED_OF_LIGHT,
            amplitude=paths.amplitude * 10 ** (gain_db / 20),
            azimuth_rad=paths.azimuth_rad + azimuth_rad,
            departure_azimuth_rad=None
            if leaving_rad is None
            else leaving_rad + azimuth_rad + np.pi,
        )


def fit_link(delay_s: FloatArray, power: FloatArray, frequency_hz: float) -> dict[str, Any]:
    """The keys of `LinkModel`, from the first delay and the total power of some channels."""
    distance_m = np.maximum(delay_s * SPEED_OF_LIGHT, SHORTEST_M)
    free_db = -free_space_loss_db(distance_m, frequency_hz)
    return {
        "frequency_ghz": frequency_hz / 1e9,
        "distance_m": float(np.median(distance_m)),
        "excess_loss_db": float(np.mean(free_db - power_to_db(power))),
    }


def with_random_phases(power: FloatArray, rng: np.random.Generator) -> ComplexArray:
    return np.sqrt(power) * np.exp(1j * rng.uniform(-np.pi, np.pi, np.shape(power)))


def falling_powers(delay: FloatArray, decay: float) -> FloatArray:
    """exp(-delay / decay), scaled to sum to 1 along the last axis."""
    power = np.exp((delay.min(axis=-1, keepdims=True) - delay) / decay)
    return power / power.sum(axis=-1, keepdims=True)


def survival_rate(survived: float, trials: float) -> float:
    """The rate at which so many of so many steps are survived. Half a survivor keeps it finite."""
    return float(np.log(trials / max(survived, 0.5)))
