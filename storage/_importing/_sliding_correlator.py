"""A model of a sliding-correlator sounder, for trying the import of impulse responses."""

from dataclasses import dataclass

import numpy as np

from chansounder import Geometry, InputError, PathTable, Pointing, synthesize
from chansounder._internal import ComplexArray, FloatArray


@dataclass(frozen=True, kw_only=True)
class SlidingCorrelator:
    """Multiplies the received m-sequence by a slightly slower copy, and low-pass filters it.

    The defaults are the sounder of Yin, Ling and Kim, IEEE Access, 2016, section II. Chips are
    rectangular, both filters are ideal, and the correlator's self-noise is included.
    """

    register_length: int = 12
    chip_rate_hz: float = 500e6
    receiver_chip_rate_hz: float = 499.96e6
    carrier_hz: float = 28e9
    samples_per_chip: int = 4
    transmitted_lobes: int = 4
    """The transmitter passes this many chip rates on each side of the carrier."""

    def __post_init__(self) -> None:
        slower = 0 < self.receiver_chip_rate_hz < self.chip_rate_hz
        if not slower or abs(self.slide_factor - round(self.slide_factor)) > 1e-6:
            raise InputError(
                "The receiver's chip rate must be the lower one, by a whole fraction of the other."
            )
        if not 2 <= self.register_length <= 16 or self.samples_per_chip < 1:
            raise InputError("Give a register of 2 to 16 stages, and at least 1 sample per chip.")

    @property
    def slide_factor(self) -> float:
        """How many times slower than the delay the output runs."""
        return self.chip_rate_hz / (self.chip_rate_hz - self.receiver_chip_rate_hz)

    @property
    def code(self) -> FloatArray:
        """One period of the m-sequence, as +1 and -1."""
        from scipy.signal import max_len_seq

        return 1.0 - 2 * max_len_seq(self.register_length)[0]

    @property
    def delay_s(self) -> FloatArray:
        """The delay of each output sample; an oscilloscope shows it `slide_factor` times later."""
        count = (2**self.register_length - 1) * self.samples_per_chip
        return np.arange(count) / (self.samples_per_chip * self.chip_rate_hz)

    def record(
        self,
        paths: PathTable,
        geometry: Geometry | None = None,
        pointing: Pointing | None = None,
        *,
        noise_db: float | None = None,
        seed: int = 0,
    ) -> ComplexArray:
        """One period of the complex output for each pointing; a path peaks at its amplitude.

        Line k of the received code and line m of the receiver's copy beat at harmonic k + (k -
        m)(slide_factor - 1) of the output. Those with k = m make the impulse response; the others
        that pass the filter are the self-noise.

        Args:
            paths: The channel.
            geometry: The antennas, as for `synthesize`.
            pointing: Where they point; by default there is one row.
            noise_db: The output's floor from white noise at the receiver's input.
            seed: Of that noise.

        Returns:
            Pointings by the delays of `delay_s`.
        """
        chips, count = 2**self.register_length - 1, len(self.delay_s)
        top, highest = self.transmitted_lobes * chips, (count - 1) // 2
        lines = np.arange(-top, top + 1)
        frequency_hz = self.carrier_hz + lines * self.chip_rate_hz / chips
        code_spectrum = np.fft.fft(self.code) / chips

        def strength(line: np.ndarray) -> ComplexArray:
            one_chip = np.sinc(line / chips) * np.exp(-1j * np.pi * line / chips)
            return code_spectrum[line % chips] * one_chip

        received = synthesize(paths, frequency_hz, geometry, pointing) * strength(lines)
        if noise_db is not None:
            white = np.random.default_rng(seed).normal(size=(*received.shape, 2)) @ [1, 1j]
            received += white * np.sqrt(10 ** (noise_db / 10) / 2)
        harmonics = np.zeros((len(received), count), complex)
        spacing = round(self.slide_factor) - 1
        reach = (top + highest) // spacing
        for apart in range(-reach, reach + 1):
            beat = lines + apart * spacing
            passed = np.abs(beat) <= highest
            copy = np.conj(strength(lines[passed] - apart))
            harmonics[:, beat[passed]] += received[:, passed] * copy
        return np.fft.ifft(harmonics, norm="forward")
