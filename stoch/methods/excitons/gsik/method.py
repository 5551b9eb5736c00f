"""The `[gsik]` method (Bayne's thesis, chapter 7): one configuration, or a window of them mixed."""

from collections.abc import Callable
from functools import cache

import numpy as np
from pyscf.data.nist import HARTREE2EV

from stoch.ccss import course, replicates
from stoch.methods.excitons.gsik import sampler, single, window
from stoch.methods.excitons.gsik.interaction import Interaction
from stoch.methods.excitons.gsik.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome, Quantity
from stoch.solvers.problem import Problem
from stoch.systems.orbitals.molecular import Orbitals
from stoch.systems.summary import SystemSummary


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    if not np.any(settings.b):
        yield ("gamma",), "with b = 0"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    summary.molecule("gsik", frozen=False, jastrow=False, open_shell=False, no_energies=False)
    window.check(settings, summary)
    replicates.check(settings, "gsik")
    return sampler.memory(settings, summary) if settings.mixes else Memory()


def _doubts(settings: Settings, summary: SystemSummary) -> list[str]:
    warnings = []
    if np.any(settings.b) and not {"b", "gamma"} <= settings.model_fields_set:
        warnings.append("gsik.b or gsik.gamma was left at its default, which was fitted for water")
    if summary.kohn_sham:
        warnings.append(
            "the orbital energies are Kohn-Sham ones, but the kernel needs the gap of a free "
            "electron and hole, as from Hartree-Fock or GW; the excitations will be too low"
        )
    return warnings


def _mixing(
    settings: Settings, orbitals: Orbitals, inside: window.Window, context: Context
) -> tuple[Callable[[], course.Sampler], course.Report]:
    """What `course.follow` needs for a spectrum."""

    @cache
    def start() -> sampler.Sampler:
        return sampler.Sampler(Interaction(orbitals, inside, settings), settings, context)

    def report(values: np.ndarray, errors: np.ndarray) -> Outcome:
        results, details = start().spectrum
        return Outcome(dict(results), details=details | inside._asdict())

    return start, report


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    orbitals = problem.orbitals
    assert orbitals
    inside = window.chosen(settings, orbitals)
    gap = orbitals.energies[inside.electrons[0]] - orbitals.energies[inside.holes[-1]]
    doubts = _doubts(settings, problem.summary) + window.cut_levels(inside, orbitals)
    sampling = _mixing if settings.mixes else single.sampling
    start, bare_report = sampling(settings, orbitals, inside, context)

    def report(values: np.ndarray, errors: np.ndarray) -> Outcome:
        outcome = bare_report(values, errors)
        outcome.results["orbital_gap"] = Quantity(HARTREE2EV * float(gap), None, "eV")
        outcome.warnings += doubts
        if min(outcome.results[f"{spin}_excitation"].value for spin in ("singlet", "triplet")) < 0:
            outcome.warnings.append(
                "an excitation energy is negative: the closed shell is unstable, or the kernel is "
                "too strong for this orbital gap"
            )
        return outcome

    return course.follow(start, settings, context, report)
