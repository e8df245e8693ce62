"""The report's sections, in the page's order."""

from collections.abc import Callable

from chansounder.processing.reports import (
    _clusters_section,
    _headlines,
    _overview_section,
    _path_loss_section,
    _quality_section,
    _raytracing_section,
    _responses_section,
    _stationarity_section,
    _statistics_section,
    _tracks_section,
)
from chansounder.processing.reports._context import ReportContext
from chansounder.processing.reports._section import Section

SECTIONS: dict[str, Callable[[ReportContext], Section | None]] = {
    "summary": _headlines.build_section,
    "overview": _overview_section.build_overview,
    "data quality": _quality_section.build_section,
    "impulse responses": _responses_section.build_section,
    "clusters": _clusters_section.build_section,
    "tracks": _tracks_section.build_section,
    "path loss": _path_loss_section.build_section,
    "distributions": _statistics_section.build_distributions,
    "channel model": _statistics_section.build_models,
    "stationarity": _stationarity_section.build_section,
    "ray tracing": _raytracing_section.build_section,
    "settings": _overview_section.build_settings,
}
