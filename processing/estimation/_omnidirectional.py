"""What an omnidirectional antenna would have measured, synthesised from a directional scan."""

from contextlib import suppress

from chansounder import InputError
from chansounder._internal import FloatArray
from chansounder.processing.estimation._estimate import estimate_paths
from chansounder.processing.spectra._delay import DelayTransform, coherent
from chansounder.processing.spectra._states import omnidirectional_weights
from chansounder.storage import Scan


def omnidirectional_profile(scan: Scan, *, oversampling: int = 4) -> tuple[FloatArray, FloatArray]:
    """The delay profile over all scanned directions, with every path counted once.

    The sweeps' delay profiles (Hann window) are summed, each over the summed power pattern around
    its direction, so a path peaks at its own power. No phase coherence between pointings is needed.
    Leakage, which would count once for each pointing, is left out.

    Args:
        scan: Raw or calibrated. Its frequencies may be uneven.
        oversampling: Delays in each resolution cell.

    Returns:
        The delays in seconds, and the linear power at each.
    """
    scan = coherent(scan)
    transform = DelayTransform(scan.frequency_hz, oversample=oversampling)
    static = None
    if scan.aperture.resolves_direction:
        with suppress(InputError):  # Too little is known of the aperture to tell leakage.
            static = estimate_paths(scan).static
    sweeps = scan.s21 if static is None else scan.s21 - static
    return transform.delay_s, transform.profile(sweeps, omnidirectional_weights(scan)).power
