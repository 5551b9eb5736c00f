"""The `[ccss]` method."""

import numpy as np

from stoch.ccss import course, integrands, published, radial, replicates, transcorrelation
from stoch.ccss.densities import Densities
from stoch.ccss.selection import selected
from stoch.ccss.settings import Settings
from stoch.runtime.context import Context
from stoch.runtime.errors import InputError
from stoch.runtime.memory import Memory
from stoch.runtime.method import Unused
from stoch.runtime.outcome import Outcome, Quantity
from stoch.solvers.problem import Problem
from stoch.systems.summary import SystemSummary

_OF_JASTROW = {"jastrow-k": 4, "jastrow-l": 6}


def _kernels(settings: Settings, electrons: int) -> list[radial.Radial]:
    """f(r12); and for three electrons also g(r13), which is f unless the job names another."""
    first = radial.chosen(settings.kernel, settings.gamma, settings.coefficients)
    if settings.second_kernel is None and settings.second_gamma is None:
        return [first] * (electrons - 1)
    if electrons == 2 or settings.second_kernel is None:
        raise InputError(
            "ccss.second_kernel needs rows of six indices, and ccss.second_gamma needs it"
        )
    return [
        first,
        radial.chosen(settings.second_kernel, settings.second_gamma, None, "second_gamma"),
    ]


def unused(settings: Settings, summary: SystemSummary) -> Unused:
    if settings.scheme == "published":
        yield ("replicates",), 'with scheme = "published"'
    if summary.jastrow:
        keys = ("gamma", "coefficients", "second_kernel", "second_gamma", "control_variates")
        yield keys, f'with kernel = "{settings.kernel}"'
    elif settings.indices and len(settings.indices[0]) == 6:
        yield ("control_variates",), "on integrals of three electrons"


def plan(settings: Settings, summary: SystemSummary, ranks: int) -> Memory:
    summary.molecule("ccss", frozen=False)
    indices = selected(settings, summary).columns(summary)
    width = _OF_JASTROW.get(str(settings.kernel))
    if bool(width) != bool(summary.jastrow):
        raise InputError('[jastrow] and ccss.kernel = "jastrow-k" or "jastrow-l" go together')
    if width and (not settings.indices or indices.shape[1] != width):
        raise InputError(f'ccss.kernel = "{settings.kernel}" needs ccss.indices in rows of {width}')
    if not width:
        _kernels(settings, indices.shape[1] // 2)
    pairs = len(np.unique(np.sort(indices.reshape(-1, 2)), axis=0))
    if settings.scheme == "adaptive":
        replicates.check(settings, "ccss")
        sums = 8.0 * settings.replicates * len(indices) / summary.group_order
        each = sums / ranks + 100 * pairs**2 + 3e4 * pairs
        return Memory(3 * sums, each, "ask for fewer integrals")
    if width or indices.shape[1] == 6:
        raise InputError("the published scheme treats two-electron radial kernels only")
    each = 200.0 * published.divisions(settings, len(indices)) ** 6 * len(indices)
    return Memory(0, each, "ask for fewer integrals")


def _sampler(
    settings: Settings, problem: Problem, context: Context, indices: np.ndarray
) -> course.Sampler:
    """The job's scheme, with the integrand that its kernel and indices call for."""
    assert problem.orbitals
    densities = Densities(problem.orbitals.mol, problem.orbitals.coefficients, indices)
    integrand: integrands.Integrand
    if problem.jastrow:
        kind = transcorrelation.TwoBody if indices.shape[1] == 4 else transcorrelation.ThreeBody
        integrand = kind(densities, problem.jastrow)
    elif len(kernels := _kernels(settings, indices.shape[1] // 2)) == 2:
        integrand = integrands.ThreeElectron(densities, kernels)
    elif settings.scheme == "published":
        return published.Strata(densities, kernels[0], settings, context)
    else:
        names = ["dipole"] if settings.control_variates is None else settings.control_variates
        moments = 0
        if names:
            moments = 4 if "dipole" in names else 1
        integrand = integrands.TwoElectron(densities, kernels, moments)
    return replicates.Replicates(densities, integrand, settings, context)


def run(settings: Settings, problem: Problem, context: Context) -> Outcome:
    assert problem.orbitals
    selection = selected(settings, problem.summary)
    indices = selection.columns(problem.summary)
    details, warnings = {"indices": selection.indices}, []
    if problem.summary.beta_orbitals or settings.spins:
        details["spins"] = selection.spins
    if problem.summary.beta_orbitals and settings.indices and not settings.spins:
        warnings.append(
            "the orbitals are unrestricted, and ccss.indices were taken as alpha ones; give "
            "ccss.spins to confirm or change that"
        )
    allowed = np.bitwise_xor.reduce(problem.orbitals.irreps[indices], axis=1) == 0
    context.say(
        f"{len(indices)} integrals, of which symmetry makes {np.count_nonzero(~allowed)} zero"
    )

    def report(values: np.ndarray, errors: np.ndarray) -> Outcome:
        whole = np.zeros((2, len(indices)))
        whole[:, allowed] = values, errors
        return Outcome({"integrals": Quantity(*whole)}, details=details, warnings=list(warnings))

    if not allowed.any():
        return report(np.zeros(0), np.zeros(0))
    return course.follow(
        lambda: _sampler(settings, problem, context, indices[allowed]), settings, context, report
    )
