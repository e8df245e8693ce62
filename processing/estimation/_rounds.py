"""The estimator's rounds, for one scan or for several that share a rig."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from chansounder.processing.estimation._engine._blockage import review_blockage
from chansounder.processing.estimation._engine._misfit import Misfit
from chansounder.processing.estimation._pursuit import Pursuit, checkpoint
from chansounder.processing.estimation._rig._antenna import (
    propose_main_lobe,
    propose_pattern,
    propose_phase_centre,
)
from chansounder.processing.estimation._rig._judge import Proposal
from chansounder.processing.estimation._rig._mast import propose_mast
from chansounder.processing.estimation._rig._references import ReferencePaths
from chansounder.processing.estimation._rig._response import (
    echo_trials,
    propose_echo,
    propose_lone_response,
    propose_response,
)
from chansounder.processing.estimation._rig._rig import Rig
from chansounder.processing.estimation._rig._sweep_errors import propose_sweep_errors

# Bounds on the work. An ordinary scan ends by itself well within each.
_MOST_ROUNDS, _MOST_PASSES, _MOST_REVIEWS = 40, 4, 3
# The rig is looked at again when the paths have grown by this factor, and so cleaned its evidence.
_GROWTH = 1.6
# A correction may leave a little more at first, having cost paths that patched the flaw.
_MOST_LOSS = 1.2
# So many misshapen paths would have shown a response that they share.
_MANY = 4

Term = Callable[[Sequence[ReferencePaths], Rig], Proposal | None]
"""One kind of correction, from each scan's references and the rig that they were found with."""
OWN_TERMS: list[Term] = [propose_sweep_errors]
"""Those that each scan has for itself."""
MAIN_LOBES: list[Term] = [
    *(partial(propose_main_lobe, index=end) for end in (0, 1)),
    *(partial(propose_phase_centre, index=end) for end in (0, 1)),
]
# In the order of trial: what a wrong response, a mast or a drift leaves can pass for a pattern.
TERMS: list[Term] = [propose_response, propose_echo, propose_mast, *OWN_TERMS, *MAIN_LOBES]
TERMS += [partial(propose_pattern, index=end) for end in (0, 1)]


def pursue(pursuits: Sequence[Pursuit], terms: Sequence[Term]) -> None:
    """Finish searches that have their first paths, learning these terms on the way."""
    learned_from, reviews = 0, _reviews(pursuits, terms)
    for _ in range(_MOST_ROUNDS):
        if (count := sum(len(pursuit.residual) for pursuit in pursuits)) > _GROWTH * learned_from:
            learned_from = count
            learn(pursuits, terms)
        advanced = [pursuit.advance() for pursuit in pursuits]
        if not any(advanced) and not any(reviews):
            break
    for pursuit in pursuits:
        if not pursuit.goal.exact:
            review_blockage(pursuit.residual, pursuit.background, pursuit.residual.paths)


def _reviews(pursuits: Sequence[Pursuit], terms: Sequence[Term]) -> Iterator[bool]:
    """What to try each time that the rounds find no more, and whether it changed anything."""
    for review in range(_MOST_REVIEWS):
        before = [len(pursuit.residual) for pursuit in pursuits]
        yield sum(map(Pursuit.probe_dense, pursuits)) > 0
        yield sum(map(Pursuit.raise_for_dense_peaks, pursuits)) > 0
        yield not review and learn(pursuits, terms, closely=True)
        yield sum(map(Pursuit.split_paths, pursuits)) > 0
        if not review:
            yield sum(map(Pursuit.try_plain_paths, pursuits)) > 0
            yield propose_response in terms and _learn_from_strongest(pursuits)
        if before == [len(pursuit.residual) for pursuit in pursuits]:
            return


def learn(pursuits: Sequence[Pursuit], terms: Sequence[Term], *, closely: bool = False) -> bool:
    """Take each term that is borne out, until none is. Returns whether any was."""
    evidence = _evidence(pursuits) if terms else {}
    if not any(_is_suspect(references, closely) for references in evidence.values()):
        return False
    return _correct(pursuits, terms)


def _correct(pursuits: Sequence[Pursuit], terms: Sequence[Term]) -> bool:
    evidence, corrected, untried = _evidence(pursuits), False, len(terms)
    for term in [*terms] * _MOST_PASSES:
        if not untried:
            break
        untried -= 1
        for group in [[pursuit] for pursuit in pursuits] if term in OWN_TERMS else [pursuits]:
            scans = [evidence[pursuit] for pursuit in group if pursuit in evidence]
            proposal = term(scans, group[0].rig) if scans else None
            if proposal and _is_worthwhile(proposal, scans) and _adopted(group, proposal):
                evidence, corrected, untried = _evidence(pursuits), True, len(terms)
    return corrected


def _learn_from_strongest(pursuits: Sequence[Pursuit]) -> bool:
    """A response that no two paths show, where the search has not mended the strongest one's."""
    for pursuit, references in _evidence(pursuits).items():
        unmended = Misfit(pursuit.residual, pursuit.background, references.paths[:1])
        patched = len(references.doubtful[0]) > 2 and references.misshapen[0]
        if pursuit.steering.ends and (patched or unmended.misshapen[0]):
            lone = references.misshapen.sum() < _MANY
            return lone and _correct(pursuits, [propose_lone_response] * 4)
    return False


def _evidence(pursuits: Sequence[Pursuit]) -> dict[Pursuit, ReferencePaths]:
    most = max(10 // len(pursuits), 5)
    found = {p: ReferencePaths(p.residual, p.background, most) for p in pursuits}
    for pursuit, references in found.items():
        references.sweep_errors = pursuit.measurement.errors
    return {pursuit: references for pursuit, references in found.items() if len(references)}


def _is_suspect(references: ReferencePaths, closely: bool) -> bool:
    """Whether the rig may have a flaw: one that shows, or that dense multipath may hide."""
    hidden = closely and references.floor[0] > 2 * references.background.noise
    shown = references.misfitted[0] and references.misfitted[:4].mean() >= 0.5
    return bool(shown or hidden or (closely and references.misfitted[0]) or echo_trials(references))


def _is_worthwhile(proposal: Proposal, scans: Sequence[ReferencePaths]) -> bool:
    """A correction that hides in the background is not worth a round, however sure it is."""
    visible = min(
        refs.background.threshold_at(refs.paths[0].delay) / refs.energy[0] for refs in scans
    )
    forecast = proposal.forecast
    return forecast.share > 0.3 * visible and forecast.is_borne_out


def _adopted(pursuits: Sequence[Pursuit], proposal: Proposal) -> bool:
    """Apply it, unless the scans are then fitted worse than they were with further paths."""
    energy = sum(path.energy for pursuit in pursuits for path in pursuit.residual.paths)
    allowed = _MOST_LOSS * sum(map(Pursuit.cost, pursuits)) + 0.1 * proposal.forecast.share * energy
    undo = checkpoint(pursuits)
    for pursuit in pursuits:
        pursuit.adopt(proposal.rig, proposal.sweep_errors)
    left = sum(pursuit.measurement.left(pursuit.residual) for pursuit in pursuits)
    if not left < allowed:
        undo()
    return left < allowed
