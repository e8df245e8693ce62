"""From a fitted model to the bit error rate of an OFDM link: docs/tutorial-link.md.

Usage: python link_simulation.py NEW_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.special import erfc

from chansounder import synthesize
from chansounder.processing.models import fit_model, generate_paths, load_model, save_model
from chansounder.processing.statistics import channel_statistics
from chansounder.storage import export_paths

folder = Path(sys.argv[1] if sys.argv[1:] else "link-simulation")
folder.mkdir()

hall = load_model("cai-hall")
route = hall.default_positions(50)
measured = generate_paths(hall, positions=route, seed=1)
(statistics,) = channel_statistics(measured, positions=route)
save_model(folder / "hall.toml", fit_model(statistics, name="hall", kind="clustered"))

model = load_model(folder / "hall.toml")
paths = generate_paths(model, count=200, seed=2)
subcarrier_hz = 29e9 + 480e3 * np.arange(-416, 416)
response = np.array([synthesize(paths[rows], subcarrier_hz)[0] for *_, rows in paths.scan_rows()])
response /= np.sqrt(np.mean(np.abs(response) ** 2, axis=1, keepdims=True))

rng, snr_db, error_rate = np.random.default_rng(3), np.arange(0, 31, 3), []
for snr in 10 ** (snr_db / 10):
    bits = rng.choice([-1, 1], (2, *response.shape))
    noise = rng.normal(0, np.sqrt(1 / (2 * snr)), bits.shape)
    received = response * (bits[0] + 1j * bits[1]) / np.sqrt(2) + noise[0] + 1j * noise[1]
    equalised = received / response
    error_rate.append(np.mean(np.sign([equalised.real, equalised.imag]) != bits))

export_paths(paths, folder / "channels.npz", "sionna", frequency_hz=29e9)

eb_n0 = 10 ** (snr_db / 10) / 2
no_fading, rayleigh = erfc(np.sqrt(eb_n0)) / 2, (1 - np.sqrt(eb_n0 / (1 + eb_n0))) / 2
print(f"Bit error rate at {snr_db[5]} dB: {error_rate[5]:.4f}; Rayleigh fading: {rayleigh[5]:.4f}")

figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(subcarrier_hz / 1e6 - 29e3, 20 * np.log10(np.abs(response[:2].T)), lw=0.8)
left.set(xlabel="Offset from 29 GHz (MHz)", ylabel="Relative gain (dB)", ylim=(-25, 10))
left.set_title("Two drawn channels", fontsize=10)
right.semilogy(snr_db, rayleigh, "--", color="0.5", label="Rayleigh fading")
right.semilogy(snr_db, error_rate, "o-", label="The fitted model")
right.semilogy(snr_db, no_fading, ":", color="0.5", label="No fading")
right.set(xlabel="SNR of a subcarrier (dB)", ylabel="Bit error rate", ylim=(1e-4, 0.5))
right.set_title("Uncoded QPSK over 200 channels", fontsize=10)
right.legend()
figure.savefig(folder / "tutorial-link.png", dpi=100)
