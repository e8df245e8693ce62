"""The report's sections, in the page's order. Each is built from a `SessionAnalysis`."""

from chansounder.processing.reports._sections._clusters import clusters, tracks
from chansounder.processing.reports._sections._models import models
from chansounder.processing.reports._sections._overview import overview, settings
from chansounder.processing.reports._sections._path_loss import path_loss
from chansounder.processing.reports._sections._quality import quality
from chansounder.processing.reports._sections._raytracing import ray_tracing
from chansounder.processing.reports._sections._responses import responses
from chansounder.processing.reports._sections._stationarity import stationarity
from chansounder.processing.reports._sections._statistics import statistics, summary

SECTIONS = [
    *(summary, overview, quality, responses, clusters, tracks),
    *(path_loss, statistics, models, stationarity, ray_tracing, settings),
]
