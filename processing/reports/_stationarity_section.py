"""The report's section on stationarity, and the non-stationary models that go with it."""

from typing import TYPE_CHECKING

from chansounder import PathTable
from chansounder.processing.estimation import EstimatorSettings
from chansounder.processing.reports._section import Section
from chansounder.processing.reports._stationarity_arrays import Packed, pack_scan
from chansounder.storage import Scan

if TYPE_CHECKING:
    from chansounder.processing.reports._context import ReportContext


def analyse_scan(
    scan: Scan, paths: PathTable, settings: EstimatorSettings, *, sub_bands: int | None = None
) -> Packed:
    return pack_scan(scan, settings, sub_bands)


def build_section(context: "ReportContext") -> Section | None:
    # Every worker imports this module, and few of them need the models, which load slowly.
    from chansounder.processing.reports._stationarity_blocks import stationarity_section

    return stationarity_section(context)
