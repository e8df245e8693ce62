"""Campaign files, dry runs, and the scheduler that measures them."""

from chansounder.acquisition._bench._control import RunControl
from chansounder.acquisition._bench._jog import jog_axis
from chansounder.acquisition._bench._operator import Request
from chansounder.acquisition._campaign._campaign import Campaign, load_campaign
from chansounder.acquisition._campaign._presets import load_preset, preset_names
from chansounder.acquisition._engine._check import BandFigures, CampaignCheck, check_campaign
from chansounder.acquisition._engine._events import (
    BenchUnsafe,
    Event,
    Notice,
    Retrying,
    RunFinished,
    RunStarted,
    ScanFinished,
    ScanFlagged,
    ScanStarted,
    StateChanged,
    SweepStored,
)
from chansounder.acquisition._engine._run import resume_session, run_campaign
from chansounder.acquisition._selftest._selftest import run_selftest
from chansounder.acquisition._selftest._tester import SelfTestStep

__all__ = [
    "BandFigures",
    "BenchUnsafe",
    "Campaign",
    "CampaignCheck",
    "Event",
    "Notice",
    "Request",
    "Retrying",
    "RunControl",
    "RunFinished",
    "RunStarted",
    "ScanFinished",
    "ScanFlagged",
    "ScanStarted",
    "SelfTestStep",
    "StateChanged",
    "SweepStored",
    "check_campaign",
    "jog_axis",
    "load_campaign",
    "load_preset",
    "preset_names",
    "resume_session",
    "run_campaign",
    "run_selftest",
]
