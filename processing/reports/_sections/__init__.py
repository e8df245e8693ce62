"""The report's sections, in the page's order. Each yields blocks from a `SessionAnalysis`."""

from chansounder.processing.reports._sections._clusters import clusters
from chansounder.processing.reports._sections._models import models
from chansounder.processing.reports._sections._overview import overview, settings
from chansounder.processing.reports._sections._path_loss import path_loss
from chansounder.processing.reports._sections._quality import quality
from chansounder.processing.reports._sections._raytracing import ray_tracing
from chansounder.processing.reports._sections._responses import responses
from chansounder.processing.reports._sections._rig import rig
from chansounder.processing.reports._sections._route import tracks
from chansounder.processing.reports._sections._stationarity import stationarity
from chansounder.processing.reports._sections._statistics import statistics, summary
from chansounder.processing.reports._sections._two_ends import mimo, over_time, polarisation

SECTIONS = {
    "Summary": summary,
    "Overview": overview,
    "Data quality": quality,
    "The rig": rig,
    "Responses and spectra": responses,
    "Polarisation": polarisation,
    "MIMO": mimo,
    "Over time": over_time,
    "Paths and clusters": clusters,
    "Tracks along the route": tracks,
    "Path loss": path_loss,
    "Statistics": statistics,
    "Channel model": models,
    "Stationarity": stationarity,
    "Ray tracing": ray_tracing,
    "Settings": settings,
}
BY_SCAN = ("Responses and spectra", "Polarisation", "MIMO", "Over time", "Paths and clusters")
"""Those that show a few scans in full."""
