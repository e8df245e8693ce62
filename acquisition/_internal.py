"""What the simulators, the window and the commands need, and users do not."""

from chansounder.acquisition._bench._axis import Axis
from chansounder.acquisition._bench._control import Stopped
from chansounder.acquisition._bench._guard import guarded
from chansounder.acquisition._bench._limits import beyond_limits
from chansounder.acquisition._bench._rig import Rig, connected_rig, open_rig
from chansounder.acquisition._bench._signals import on_interruption, termination_as_interrupt
from chansounder.acquisition._campaign._agreement import (
    campaign_terms,
    disconnected,
    for_simulators,
    refuse_unagreed,
    stored_campaign,
)
from chansounder.acquisition._campaign._campaign import DryRun
from chansounder.acquisition._campaign._editing import edit_text
from chansounder.acquisition._campaign._planned_axis import PlannedAxis
from chansounder.acquisition._campaign._schema import CampaignTable
from chansounder.acquisition._campaign._schema_flaws import Flaws, implied_flaws
from chansounder.acquisition._campaign._schema_parts import SCAN_KEYS, PositionTable
from chansounder.acquisition._campaign._schema_run import (
    FAULT_VICTIMS,
    SimulationTable,
    WalkerTable,
)
from chansounder.acquisition._engine._lost_axes import last_readings
from chansounder.acquisition._engine._session_folder import read_state, replay_terms, require_new
