"""Figures in words."""


def figure(value: float | None, number_format: str, unit: str, scale: float = 1.0) -> str:
    """A dash stands for what is unknown."""
    if value is None or value != value:
        return "—"
    return f"{value * scale:z{number_format}}{'' if unit == '°' else ' '}{unit}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
