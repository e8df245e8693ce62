"""A session may come from anyone. What it would load or send waits for this user's agreement.

Measuring with a campaign file of one's own is agreement to what that says. The record lies in the
user's folder, where no session can bring it along.
"""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from chansounder import InputError
from chansounder._internal import Location, quoted
from chansounder.acquisition._campaign._campaign import Campaign, parse_campaign
from chansounder.acquisition._campaign._editing import edit_text
from chansounder.instruments._internal import ConnectedOptions, is_address
from chansounder.storage import Session
from chansounder.storage._internal import (
    parse_toml,
    read_text,
    session_around,
    user_folder,
    write_failure,
)

Terms = dict[str, str]
"""By what the user is shown: what is recorded."""

_COMMAND_KEYS = {"setup_commands": "be sent", "skip_commands": "not be sent our set-up commands"}
_CONNECTION_KEYS = (
    "visa_library",
    "address_for_analyser",
    "baud_rate",
    "timeout_s",
    *_COMMAND_KEYS,
)
# These name no file: pyvisa-py, and the VISA that is installed.
_INSTALLED_VISA = (None, "", "@py", "@ivi")


def campaign_terms(campaign: Campaign) -> Terms:
    """Without the addresses, so that an instrument may be moved to another port."""
    terms = {}
    for name, options in campaign.settings.of_kind(ConnectedOptions).items():
        if (library := options.visa_library) not in _INSTALLED_VISA:
            shown = f"Instrument {name!r} would run the program in {library!r} on this computer."
            terms[shown] = f"library {_identity(str(library), campaign.folder)}"
        for key, verb in _COMMAND_KEYS.items():
            if commands := getattr(options, key):
                shown = f"Instrument {name!r} would {verb} {', '.join(map(repr, commands))}."
                terms[shown] = f"{key} {options.driver} {commands!r}"
    return terms


def _identity(library: str, folder: Path) -> str:
    """A relative name means other files in other places, and a session's own may be exchanged."""
    name = library.rpartition("@")[0] or library
    path = Path(name).absolute()
    if (session := session_around(folder)) and path.is_relative_to(session) and path.is_file():
        return f"{library} {hashlib.sha256(path.read_bytes()).hexdigest()}"
    return library if path == Path(name) or not path.is_file() else f"{library} {path}"


def unagreed(terms: Terms) -> list[str]:
    return [shown for shown, record in terms.items() if not _entry(record).exists()]


def agree(records: Iterable[str]) -> None:
    for entry in map(_entry, records):
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            entry.touch()
        except OSError as error:
            raise write_failure(entry.parent, error) from error


def _entry(record: str) -> Path:
    return user_folder() / "agreed" / hashlib.sha256(ascii(record).encode()).hexdigest()[:32]


def refuse_unagreed(terms: Terms, source: Path) -> None:
    if waiting := unagreed(terms):
        raise InputError(
            f"{source} asks for what you have not agreed to on this computer. {' '.join(waiting)}\n"
            f"If you trust where it came from, agree with `chansounder trust {quoted(source)}`."
        )


def stored_terms(campaign: Campaign) -> Terms:
    """None for a campaign that is no session's, or that reaches only our simulators."""
    stored = campaign.dry_run is None and session_around(campaign.folder)
    return campaign_terms(campaign) if stored else {}


def require_agreed(campaign: Campaign) -> None:
    """Before any connection is opened."""
    refuse_unagreed(stored_terms(campaign), Path(campaign.source))


def _connection_settings(campaign: Campaign) -> dict[Location, Any]:
    return {
        ("instruments", name, key): getattr(options, key)
        for name, options in campaign.settings.instruments.items()
        for key in _CONNECTION_KEYS
        if key in options.model_fields_set
    }


def simulation_record(campaign: Campaign) -> str:
    """Says that this user has simulated with these settings, which is no leave to use them."""
    return f"simulated {_connection_settings(campaign)!r}"


def disconnected(campaign: Campaign) -> Campaign:
    """With every connection setting at its default, but for the addresses."""
    settings = _connection_settings(campaign)
    return campaign.edited(dict.fromkeys(settings)) if settings else campaign


def for_simulators(campaign: Campaign) -> Campaign:
    """Commands and timeouts can be tried on the simulators, but only if they are the user's own."""
    foreign = session_around(campaign.folder) and not _entry(simulation_record(campaign)).exists()
    return disconnected(campaign) if foreign else campaign


def stored_campaign(session: Session) -> Campaign:
    """For what connects to none of its instruments: earlier releases took any URL as an address."""
    path = session.campaign_path
    text = read_text(path, limit_mb=20)
    instruments = parse_toml(text, str(path)).get("instruments")
    changes: dict[Location, str] = {}
    stand_ins: dict[str, str] = {}
    for name, table in instruments.items() if isinstance(instruments, Mapping) else ():
        address = table.get("address") if isinstance(table, Mapping) else None
        if address and isinstance(address, str) and not is_address(address):
            port = stand_ins.setdefault(address, f"/dev/unknown{len(stand_ins)}")
            changes["instruments", name, "address"] = port
    return parse_campaign(edit_text(text, changes), path.resolve().parent, str(path))
