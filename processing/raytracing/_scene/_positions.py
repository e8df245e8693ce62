"""The earlier spelling of `Room.locate`."""

from chansounder import Position
from chansounder.processing.raytracing._scene._room import Room

check_positions = Room.locate


def locate(room: Room, position: Position) -> Position:
    return room.locate([position])[0]
