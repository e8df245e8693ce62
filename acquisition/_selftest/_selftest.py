"""The order of a self-test, and the file that it leaves."""

import platform
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from chansounder import __version__
from chansounder.acquisition._bench._control import RunControl, Stopped
from chansounder.acquisition._bench._guard import UnsafeError
from chansounder.acquisition._bench._limits import beyond_limits, ignored_settings, preset_warnings
from chansounder.acquisition._bench._rig import open_rig
from chansounder.acquisition._campaign._campaign import Campaign
from chansounder.acquisition._selftest._motion import AxisTest
from chansounder.acquisition._selftest._radio import BandTest
from chansounder.acquisition._selftest._tester import Confirm, SelfTestStep, Tester, finding
from chansounder.storage._internal import new_file


def run_selftest(
    campaign: Campaign,
    report: str | Path,
    *,
    confirm: Confirm | None,
    on_step: Callable[[SelfTestStep], object] = lambda step: None,
    control: RunControl | None = None,
) -> list[SelfTestStep]:
    """Try each instrument step by step, going on past failures.

    Args:
        campaign: Names the instruments and the bands.
        report: A new text file, which is written even if the test is interrupted.
        confirm: Answers a question before every motion and RF. None allows them all, and leaves
            out the steps that need a person.
        on_step: Called with each step as it ends.
        control: Stops the test from elsewhere.

    Returns:
        Every step, in order.
    """
    steps: list[SelfTestStep] = []
    interruption = None

    def record(step: SelfTestStep) -> None:
        steps.append(step)
        on_step(step)

    with new_file(Path(report)) as temporary, TemporaryDirectory() as scratch:
        temporary.touch()
        wire = Path(scratch, "wire.log")
        with open_rig(campaign, control, wire) as rig:
            last = partial(SelfTestStep, subject="bench", name="stop")
            try:
                with ExitStack() as guard:
                    tester = Tester(campaign, rig, confirm, record, guard)
                    _test_all(tester)
                if tester.is_guarded:
                    record(last("Every axis is at rest, and RF is off."))
            except UnsafeError as error:
                record(last(str(error), "failed"))
            except (Stopped, KeyboardInterrupt) as error:
                interruption = error
                record(last("The test was stopped before its end.", "skipped"))
        text = _report(campaign, steps, wire.read_text(encoding="utf-8"))
        temporary.write_text(text, encoding="utf-8", errors="replace")
    if isinstance(interruption, KeyboardInterrupt):
        raise interruption
    return steps


def tally_steps(steps: Sequence[SelfTestStep]) -> str:
    """Sum up a self-test.

    Args:
        steps: As `run_selftest` returns them.

    Returns:
        A sentence that counts each outcome.
    """
    counts = Counter(step.outcome for step in steps)
    return (
        f"{counts['passed']} passed, {counts['warning']} with a warning, "
        f"{counts['failed']} failed, {counts['skipped']} skipped."
    )


def _test_all(tester: Tester) -> None:
    rig, table = tester.rig, tester.campaign.settings
    for name in rig.drivers:
        tester.step(name, "connection", partial(_connect, tester, name))
    if ignored := " ".join(ignored_settings(table)):
        tester.step("campaign", "settings", lambda: finding("", ignored))
    sources = [name for name in rig.sources if name in rig.identities]
    for name in sources:
        tester.step(name, "limits", partial(_limits, tester, name))
    axes = [
        AxisTest(tester, axis)
        for name, axis in rig.all_axes.items()
        if name in rig.identities and not axis.planned.capabilities.needs_hands
    ]
    moving = [axis for axis in axes if axis.read() and axis.move()]
    if absent := [name for name in rig.in_sweep if name not in rig.identities]:
        tester.skip("bench", "sweeps", f"They need {absent[0]!r}, which is not connected.")
    else:
        _test_bands(tester, moving)


def _connect(tester: Tester, name: str) -> SelfTestStep:
    tester.rig.connect(name)
    return SelfTestStep(f"{tester.rig.identities[name]}.")


def _limits(tester: Tester, name: str) -> SelfTestStep:
    limits = tester.rig.drivers[name].limits()
    if problems := " ".join(beyond_limits(tester.campaign.settings, {name: limits})):
        return SelfTestStep(problems, "failed")
    return SelfTestStep("No band asks for more than it is known to give.")


def _test_bands(tester: Tester, axes: list[AxisTest]) -> None:
    rig, table = tester.rig, tester.campaign.settings
    warnings: list[str] = []

    def calibration() -> SelfTestStep:
        corrected = rig.is_corrected()
        warnings.extend(preset_warnings(table, corrected))
        state = {True: "on", False: "off", None: "not reported"}[corrected]
        return finding(f"Its own is {state}.", " ".join(warnings))

    tester.step(rig.sources[-1], "calibration", calibration)
    bands = ", ".join(
        f"{b.start_ghz:g}-{b.stop_ghz:g} GHz at {b.power_dbm:g} dBm" for b in table.bands
    )
    if not tester.may(" ".join([*warnings, f"May RF be turned on ({bands})?"])):
        tester.skip("bench", "sweeps", "RF was not allowed.")
        return
    tests = [BandTest(tester, band) for band in table.bands]
    _test_leakage(tester, [test for test in tests if test.measure(axes)])


def _test_leakage(tester: Tester, tests: list[BandTest]) -> None:
    rig = tester.rig
    # Nobody is sent to a cable that may be live.
    terminated = bool(tests) and not rig.rf_off()
    if tester.confirm is None:
        terminated &= rig.environment.has_hands
    elif terminated:
        terminated = tester.ask(
            "To measure leakage, replace both antennas with 50 ohm loads. Are the loads on? "
            "No leaves that out."
        )
    rig.environment.tell("terminate", terminated=terminated)
    for test in tests:
        test.step("leakage", partial(test.leakage, terminated))
    if terminated and not rig.rf_off():
        tester.ask("RF is off. Are the antennas back on?")
    rig.environment.tell("terminate", terminated=False)


def _report(campaign: Campaign, steps: Sequence[SelfTestStep], transcript: str) -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("pyvisa", "pyvisa-py", "pyserial"))
    heading = [
        f"Self-test of {campaign.name!r}, {datetime.now().astimezone():%Y-%m-%d %H:%M %z}",
        f"chansounder {__version__}, Python {platform.python_version()}, {platform.platform()}",
        libraries,
        *(["The bench was simulated."] if campaign.settings.bench else []),
        tally_steps(steps),
    ]
    parts = {
        "Steps": "\n".join(map(str, steps)),
        "Campaign": campaign.text,
        "Transcript": transcript,
    }
    sections = (f"== {title} ==\n\n{text.strip()}\n" for title, text in parts.items())
    return "\n".join([*heading, "", *sections])
