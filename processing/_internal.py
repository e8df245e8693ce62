"""What the simulators, the window and the commands need, and users do not."""

from typing import TYPE_CHECKING

from chansounder._internal import lazy_exports

# Each is imported when it is asked for, since one stage should not load the others' libraries.
if TYPE_CHECKING:
    from chansounder.processing._export import EXPORT_FORMATS, is_chosen
    from chansounder.processing.analysis._array_pictures import (
        angle_name,
        axis_name,
        azimuth_span_deg,
        central_rows,
        focus_m,
    )
    from chansounder.processing.analysis._scan_figures import QUANTITIES
    from chansounder.processing.calibration._calibrate import usable_rows
    from chansounder.processing.clustering._cluster import is_dense
    from chansounder.processing.estimation._omnidirectional import omnidirectional_weights
    from chansounder.processing.estimation._settings import METHODS
    from chansounder.processing.models._dense_rays import CLUSTER_TAIL_SPREAD_DEG
    from chansounder.processing.pipeline._failures import Failure, explain
    from chansounder.processing.pipeline._local import Worker
    from chansounder.processing.raytracing._trace import trace_seen_from
    from chansounder.processing.spectra._angles import (
        SpectrumAnalyser,
        spectrum_axes,
        spectrum_methods,
    )
    from chansounder.processing.spectra._delay import DelayTransform, sweep_responses
    from chansounder.processing.statistics._dense import decay_s, summarise_rays
    from chansounder.processing.tracking._track import check_track_method
else:
    __getattr__, __dir__ = lazy_exports(
        __name__,
        {
            "CLUSTER_TAIL_SPREAD_DEG": ".models._dense_rays",
            "DelayTransform": ".spectra._delay",
            "EXPORT_FORMATS": "._export",
            "Failure": ".pipeline._failures",
            "METHODS": ".estimation._settings",
            "QUANTITIES": ".analysis._scan_figures",
            "SpectrumAnalyser": ".spectra._angles",
            "Worker": ".pipeline._local",
            "angle_name": ".analysis._array_pictures",
            "axis_name": ".analysis._array_pictures",
            "azimuth_span_deg": ".analysis._array_pictures",
            "central_rows": ".analysis._array_pictures",
            "check_track_method": ".tracking._track",
            "decay_s": ".statistics._dense",
            "explain": ".pipeline._failures",
            "focus_m": ".analysis._array_pictures",
            "is_chosen": "._export",
            "is_dense": ".clustering._cluster",
            "omnidirectional_weights": ".estimation._omnidirectional",
            "spectrum_axes": ".spectra._angles",
            "spectrum_methods": ".spectra._angles",
            "summarise_rays": ".statistics._dense",
            "sweep_responses": ".spectra._delay",
            "trace_seen_from": ".raytracing._trace",
            "usable_rows": ".calibration._calibrate",
        },
    )
