"""What a plot shows, as plain values. The report draws them with matplotlib, and the window with
pyqtgraph. Neither needs more than straight axes: `Drawing.flat` unrolls the others."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from chansounder._internal import FloatArray, wrap_angle

Span = tuple[float, float]
"""From the lower end to the upper."""
Key = str | tuple[str, int] | None
"""What can be picked: a position by its name, or a path by its scan's title and its row."""
AUTO = np.nan
"""An end of a view that follows the data."""
COLOUR_MAP = "viridis"
"""That of every picture."""
GROUP_COUNT = 12
"""So many groups have colours of their own. That of -1 is grey."""
# A few points a pixel.
_CURVE_POINTS = 8000


@dataclass(frozen=True)
class Scale:
    """One axis of a plot."""

    name: str
    unit: str = ""
    view: Span = (AUTO, AUTO)
    """The part that is worth showing. An end that is NaN follows the data."""
    column: str = ""
    """The attribute of a path table that it shows, if any."""
    _: KW_ONLY
    log: bool = False
    whole: bool = False
    """Whether it counts."""
    labels: tuple[tuple[float, str], ...] = ()
    """Places with their names, instead of numbers."""

    @property
    def heading(self) -> str:
        """The name with its unit."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def over(self, low: float, high: float) -> "Scale":
        """Choose the view.

        Args:
            low: Where it starts.
            high: Where it ends.

        Returns:
            The same axis with that view.
        """
        return replace(self, view=(float(low), float(high)))

    def place(self, paths: Any) -> FloatArray:
        """Put paths on this axis.

        Args:
            paths: A table of paths or of clusters.

        Returns:
            Their places; the middle of the view, where the axis tells nothing of them.
        """
        middle = sum(self.view) / 2
        if (values := getattr(paths, self.column, None)) is None:
            return np.full(len(paths.delay_s), middle)
        if not self.column.endswith("_rad"):
            return 1e9 * values if self.column == "delay_s" else values
        return wrap_angle(np.degrees(values) - middle, 360) + middle

    def ticks(self, span: Span, most: float) -> list[tuple[float, str]]:
        """Divide the axis.

        Args:
            span: What is in view, as it is drawn.
            most: About how many labels have room.

        Returns:
            Round places, as they are drawn, with their labels.
        """
        low, high = span
        if self.labels:
            shown = [tick for tick in self.labels if low <= tick[0] <= high]
            return shown[:: int(len(shown) / (1.5 * most)) + 1]
        if self.log and high - low > 0.8:
            decades = 10.0 ** np.arange(np.floor(low), high)
            values = np.outer(decades, (1, 2, 5) if 2 * (high - low) < most else 1).ravel()
            return [(np.log10(v), f"{v:g}") for v in values if low <= np.log10(v) <= high]
        low, high = (10**low, 10**high) if self.log else (low, high)
        step = round_step(2.2 * (high - low) / np.clip(most, 4, 9))
        if np.floor(high / step) <= np.ceil(low / step):  # One label gives no scale.
            step = round_step(0.45 * (high - low))
        if self.unit in ("°", "deg") and high - low < 450:
            step = 90 if high - low > 270 else {20: 30, 50: 45, 100: 90}.get(round(step), step)
        step = max(step, 1) if self.whole else step
        values = step * np.arange(np.ceil(low / step - 1e-9), high / step + 1e-9)
        decimals = max(0, -int(np.floor(np.log10(step))))
        texts = (f"{value:z.{decimals}f}".replace("-", "\N{MINUS SIGN}") for value in values)
        return list(zip(np.log10(values) if self.log else values, texts, strict=True))


DELAY, POWER = Scale("Delay", "ns", column="delay_s"), Scale("Power", "dB", column="power_db")


@dataclass(frozen=True, eq=False)
class Points:
    """What every layer has."""

    x: Any
    y: Any
    colour: Any = "trace"
    """A role ("trace", "fit", "good", "text", "muted", "faint"), a group's number, or "#rrggbb"."""
    label: str = ""
    """For the legend."""
    _: KW_ONLY
    opacity: float = 1.0
    keys: Sequence[Key] = ()
    """One for each dot, or for each line."""


@dataclass(frozen=True, eq=False)
class Areas(Points):
    """Polygons, parted by NaN."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Lines(Points):
    """Curves, parted by NaN. With an opacity of 0, one shows only while its key is picked."""

    width: float = 1.0
    """In points."""
    style: Literal["-", "--", ":"] = "-"


@dataclass(frozen=True, eq=False, kw_only=True)
class Dots(Points):
    """Points. The colour and the size are one for all, or one for each."""

    size: Any = 3.5
    """Across, in points."""
    symbol: Literal["o", "^", "v", "s", "d"] = "o"
    hollow: bool = False
    bar: Scale | None = None
    """With this, the colours are values on it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Words(Points):
    """A text at one place."""

    text: str
    side: tuple[int, int] = (0, 0)
    """Of that place, in x and in y: -1, 0 or 1."""


Layer = Areas | Lines | Dots | Words
"""What a drawing is made of."""


@dataclass(frozen=True, eq=False)
class Picture:
    """A quantity against two coordinates, in colours."""

    shades: NDArray[np.uint8]
    """Rows, running upwards, by columns. 0 is not measured, and 1 to 255 span `levels`."""
    levels: Span
    columns: Span
    """From the first column's left edge to the last one's right."""
    rows: Span
    peak: float = np.nan
    """The largest value, which may lie beyond the levels."""
    scale: Scale = POWER

    @property
    def values(self) -> FloatArray:
        """What the shades stand for. NaN is not measured."""
        return np.interp(self.shades, (1, 255), self.levels, left=np.nan)


@dataclass(frozen=True, eq=False)
class Drawing:
    """One plot. Axes that are both in metres, or in millimetres, are drawn to scale."""

    title: str
    x: Scale
    y: Scale
    layers: Sequence[Layer] = ()
    """From the back to the front."""
    _: KW_ONLY
    picture: Picture | None = None
    caption: str = ""
    """What the window says beside it."""
    polar: bool = False
    """Whether x is an azimuth in degrees, and y grows outwards."""

    def __post_init__(self) -> None:
        for side in ("x", "y"):
            if np.isnan((scale := getattr(self, side)).view).any():
                values = np.hstack([[], *(getattr(layer, side) for layer in self.layers)])
                span = 10 ** np.array(padded(np.log10(values))) if scale.log else padded(values)
                view = np.where(np.isnan(scale.view), span, scale.view)
                object.__setattr__(self, side, scale.over(*view))

    @property
    def to_scale(self) -> bool:
        """A map, or a compass."""
        return self.polar or self.x.unit == self.y.unit in ("m", "mm")

    @property
    def bar(self) -> Scale | None:
        """What the colour bar shows, if there is one."""
        if self.picture:
            return self.picture.scale.over(*self.picture.levels)
        return next((own.bar for own in self.layers if isinstance(own, Dots) and own.bar), None)

    @property
    def views(self) -> tuple[Span, Span]:
        """Those of x and y, as they are drawn."""
        if self.polar:
            return (-1.6, 1.8), (-1.25, 1.25)
        x, y = self.flat(self.x.view, self.y.view)
        return tuple(x), tuple(y)

    def flat(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Unroll a polar or a logarithmic axis.

        Args:
            x: Values on that scale.
            y: Likewise.

        Returns:
            Where they are drawn.
        """
        x, y = np.asarray(x, float), np.asarray(y, float)
        if self.polar:
            radius = np.maximum(y - self.y.view[0], 0) / np.ptp(self.y.view)
            return radius * np.cos(np.radians(x)), radius * np.sin(np.radians(x))
        return np.log10(np.where(x > 0, x, np.nan)) if self.x.log else x, y

    @property
    def web(self) -> list[Layer]:
        """The layers that stand in for a polar drawing's axes."""
        if not self.polar:
            return []
        low, high = self.y.view
        step = round_step((high - low) / 2.5)
        turn, rings = np.linspace(0, 360, 91), np.arange(high - step, low, -step)
        lines: list[Any] = [(turn, np.full(len(turn), level)) for level in rings]
        lines += [([angle] * 2, self.y.view) for angle in range(0, 360, 45)]
        sides = {0: (1, 0), 90: (0, 1), 180: (-1, 0), 270: (0, -1)}
        return [
            Lines(*parted(lines), "faint", width=0.5),
            Lines(turn, np.full(len(turn), high), "muted", width=0.6),
            *(Words(angle, high, "text", text=f"{angle}°", side=sides[angle]) for angle in sides),
            # Outside the rim, where no trace runs over them.
            Words(45, high, "muted", text=f"{high:g} {self.y.unit}", side=(1, 1)),
            Words(315, high, "muted", text=f"{step:g} {self.y.unit}/div", side=(1, -1)),
        ]


def parted(lines: Iterable[Any]) -> tuple[FloatArray, FloatArray]:
    """Make one layer of several lines or polygons.

    Args:
        lines: Each is its x and its y.

    Returns:
        The layer's x and y, with NaN after each line.
    """
    x, y = np.hstack([np.empty((2, 0)), *(np.column_stack([own, [np.nan] * 2]) for own in lines)])
    return x, y


def pieces(layer: Layer) -> list[FloatArray]:
    """Undo `parted`.

    Args:
        layer: Lines or polygons.

    Returns:
        Each one's x and y, as two rows.
    """
    ends = np.flatnonzero(np.isnan(layer.x)) + 1
    return [piece[:, :-1] for piece in np.split(np.array([layer.x, layer.y]), ends, axis=1)[:-1]]


def thinned(x: FloatArray, y: FloatArray, most: int = _CURVE_POINTS) -> Lines:
    """Make a long curve quick to draw.

    Args:
        x: It ascends.
        y: NaN is a gap.
        most: So many of the points stay.

    Returns:
        The highest and the lowest point of each stretch, where they are.
    """
    if len(x) <= most:
        return Lines(x, y)
    size = -(-len(x) // (most // 2))
    stretches = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    gaps = np.isnan(stretches)
    extremes = [np.where(gaps, np.inf, sign * stretches).argmin(axis=1) for sign in (1, -1)]
    rows = np.unique(extremes + np.arange(0, len(x), size))
    return Lines(x[rows], y[rows])


def padded(values: Any, least: float = 0) -> Span:
    """Choose a view.

    Args:
        values: Those that are finite must be in it.
        least: Its smallest width.

    Returns:
        Their span with a margin.
    """
    finite = np.extract(np.isfinite(values), values)
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    margin = max(0.06 * (high - low), (least - (high - low)) / 2) or 0.5
    return low - margin, high + margin


def round_step(size: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on, at any scale, that is not above `size`."""
    decade = 10 ** np.floor(np.log10(size))
    return float(decade * max(m for m in (1, 2, 5) if m * decade <= size * 1.001))
