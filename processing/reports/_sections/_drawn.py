"""Channels that were drawn from a model, beside the model's own table."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from chansounder import Aperture, Geometry, InputError, PathTable
from chansounder._internal import counted
from chansounder.processing.analysis._drawing import POWER, Drawing, Lines, Scale
from chansounder.processing.analysis._pictures._paths import path_plane, paths_by_delay
from chansounder.processing.analysis._scan_figures import QUANTITIES
from chansounder.processing.models import ChannelModel
from chansounder.processing.models._laws import PathModel
from chansounder.processing.reports._document import _blocks as doc
from chansounder.processing.reports._sections._models import model_keys
from chansounder.processing.reports._sections._statistics import PROBABILITY, cumulative
from chansounder.processing.statistics import channel_figures


def channel_blocks(model: ChannelModel, paths: PathTable) -> list[doc.Shown]:
    """Show drawn channels as the report would.

    Args:
        model: What they were drawn from.
        paths: From `generate_paths`.

    Returns:
        Figures of the first channel and of all, and tables of the channels and of the model.
    """
    if not (channels := [paths[rows] for *_, rows in paths.scan_rows()]):
        raise InputError("Every channel that was drawn is an outage. Raise --count.")
    first = channels[0]
    views = path_plane(first, Aperture.of(Geometry())), paths_by_delay(first, POWER, "")
    caption = f"The first channel: that of {first.position[0]}, coloured by cluster."
    drawn = f"{counted(len(channels), 'channel')} of {model.name or 'the model'}"
    return [
        f"These are {drawn}. Dense multipath comes as rays. {' '.join(model.notes)}",
        doc.Figure("drawn-channel", caption, [view for view in views if view], 2),
        # Another model's paths belong to several sub-bands or pointings, and do not add up.
        *(_figures(channels) if isinstance(model, PathModel) else ()),
        doc.Table("model", "The model's keys.", ["Key", "Value"], [*model_keys(model).items()]),
    ]


def _figures(channels: Sequence[PathTable]) -> Iterator[doc.Shown]:
    figures, panels = [channel_figures(channel) for channel in channels], []
    columns: dict[str, Any] = {"Position": [channel.position[0] for channel in channels]}
    for name, (label, unit, factor) in QUANTITIES.items():
        x, values = Scale(label, unit), factor * np.array([getattr(f, name) for f in figures])
        columns[x.heading] = values
        if (known := np.isfinite(values)).any():
            panels.append(Drawing("", x, PROBABILITY, [Lines(*cumulative(values[known]))]))
    yield doc.Figure("drawn-distributions", "Distributions over the channels.", panels, row_mm=50)
    yield doc.table("drawn-channels", "Each channel's figures.", columns)
