"""Measurement files as analysers and scripts save them, written without the product's writers."""

import h5py
import numpy as np
import openpyxl

from chansounder import InputError
from chansounder.storage import import_scans

FREQUENCY_HZ = np.linspace(28e9, 30e9, 21)


def sweep(seed=0):
    """A path of 1.3 ns with a little noise, different for each seed."""
    noise = np.random.default_rng(abs(int(seed * 10) + 10_000)).normal(size=(21, 2)) @ [1, 1j]
    return 1e-3 * np.exp(-2j * np.pi * FREQUENCY_HZ * 1.3e-9) + 1e-4 * noise


def sweeps(count):
    return np.array([sweep(seed) for seed in range(count)])


def save(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def rows(columns, separator=",", end=""):
    table = np.column_stack(columns).tolist()
    return "".join(separator.join(map(repr, row)) + end + "\n" for row in table)


def db_deg(values):
    return [20 * np.log10(np.abs(values)), np.angle(values, deg=True)]


def touchstone(values, frequency_hz=FREQUENCY_HZ):
    zero = np.zeros(len(values))
    columns = [frequency_hz, zero + 0.1, zero, values.real, values.imag, zero + 0.2, *[zero] * 3]
    return "! measured\n# Hz S RI R 50\n" + rows(columns, " ")


def keysight(values, ports="21"):
    return (
        "!CSV A.01.01\n!Keysight Technologies,N5227A,MY00000000,A.10.65\n"
        "!Date: Friday, March 5, 2021 10:00:00\n\nBEGIN CH1_DATA\n"
        f"Freq(Hz),S{ports}(DB),S{ports}(DEG)\n{rows([FREQUENCY_HZ, *db_deg(values)])}END\n\n"
    )


def rohde(values, separator=";"):
    names = ("freq[Hz]", "re:Trc1_S11", "im:Trc1_S11", "db:Trc2_S21", "ang:Trc2_S21", "")
    columns = [FREQUENCY_HZ, values.imag, values.real, *db_deg(values)]
    return f"# Version 1.00\n#\n{separator.join(names)}\n{rows(columns, separator, separator)}"


def save_matlab_73(path, variables):
    """HDF5 behind MATLAB's text header, with columns first and complex values as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            data = np.atleast_2d(value).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            file[name.replace(".", "/")] = data
            file[name.replace(".", "/")].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def delay_profile(scan, row=0):
    """Delay in ns and level in dB, by a Hann window and a padded inverse FFT."""
    window = np.hanning(len(scan.frequency_hz))
    size = 64 * len(window)
    level = np.abs(np.fft.ifft(scan.s21[row] * window, size)) * size / window.sum()
    return np.arange(size) / size / np.diff(scan.frequency_hz).mean() * 1e9, 20 * np.log10(level)


def save_workbook(path, separator=",", **sheets):
    """Each text as a spreadsheet opens it: split into cells, with numbers as numbers."""
    book = openpyxl.Workbook(write_only=True)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([_as_cell(cell) for cell in line.split(separator)])
    book.save(path)
    return path


def _as_cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def padded(text, separator=","):
    """As a spreadsheet saves it again, with every row as wide as the widest and two more."""
    lines = [line.split(",") for line in text.splitlines()]
    width = max(map(len, lines)) + 2
    return "".join(separator.join(cells + [""] * (width - len(cells))) + "\n" for cells in lines)


def cell_of(*items):
    """A MATLAB cell, for `savemat`."""
    cell = np.empty(len(items), object)
    for index, item in enumerate(items):
        cell[index] = item
    return cell


def struct_array(items):
    return np.array([tuple(item.values()) for item in items], [(key, object) for key in items[0]])


def assert_read_or_refused(path):
    try:
        scans = import_scans(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert all(np.isfinite(scan.s21).all() for scan in scans)
