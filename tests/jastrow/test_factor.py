import numpy as np
import pytest
import twins

import stoch
from stoch.jastrow import table
from stoch.jastrow.presets import preset_terms

RNG = np.random.default_rng(0)
R1, R2 = RNG.normal(0, 1.5, (2, 500, 3))


def factor(name):
    if name == "sm17":
        return twins.molecule_of({"atom": "Ne", "basis": "sto-3g"}, {"preset": "sm17"}).jastrow
    return twins.random_jastrow(
        twins.molecule_of({"atom": twins.WATER, "basis": "sto-3g"}).summary.mol,
        np.random.default_rng(1),
    )


def test_boys_handy_equals_its_formula():
    a, b, s = (r / (1 + r) for r in np.linalg.norm([R1, R2, R1 - R2], axis=2))
    exact = sum(
        c * (0.5 if m == n else 1) * (a**m * b**n + a**n * b**m) * s**o
        for m, n, o, c in preset_terms("sm17", "Ne")
    )
    np.testing.assert_allclose(factor("sm17").value(R1, R2), exact, atol=1e-13)


@pytest.mark.parametrize("name", ["sm17", "short range"])
def test_derivatives_equal_finite_differences(name):
    u, h = factor(name), 1e-4
    up, down = (np.array([u.value(R1 + step * axis, R2) for axis in np.eye(3)]) for step in (h, -h))
    np.testing.assert_allclose(u.gradient(R1, R2).T, (up - down) / (2 * h), atol=1e-6)
    np.testing.assert_allclose(
        u.laplacian(R1, R2), (up + down - 2 * u.value(R1, R2)).sum(axis=0) / h**2, atol=2e-5
    )
    np.testing.assert_allclose(u.value(R1, R2), u.value(R2, R1), atol=1e-13)


@pytest.mark.parametrize("name", ["sm17", "short range"])
def test_the_quadratures_table_equals_the_gradient(name):
    jastrow, first, second = factor(name), R1[:7], R2[:50]
    u, out = jastrow.expansion, np.empty((7, 4, 50), np.float32)
    table.gradient_table(
        u.reach,
        first,
        table.first_factors(u, first),
        second.T.copy(),
        table.second_factors(u, second),
        out,
    )
    exact = jastrow.gradient(np.repeat(first, 50, axis=0), np.tile(second, (7, 1))).reshape(
        7, 50, 3
    )
    np.testing.assert_allclose(out[:, :3].transpose(0, 2, 1), exact, atol=3e-6)
    np.testing.assert_allclose(out[:, 3], np.square(exact).sum(axis=2), atol=1e-5)


def test_the_cusp_is_one_half_whatever_is_optimised():
    u = factor("short range")
    u = u.with_coefficients(np.where(u.form.sets_a_cusp, 0.5, u.form.coefficients))
    step = np.array([1e-7, 0, 0])
    np.testing.assert_allclose(
        (u.gradient(R1 + step, R1) - u.gradient(R1 - step, R1))[:, 0] / 2, 0.5, atol=1e-4
    )


def test_a_users_function_gives_what_the_same_terms_give():
    def u(r1, r2, nuclei):
        r = np.linalg.norm(r1 - r2, axis=1)
        return 0.5 * r / (1 + r)

    job = {"system": {"atom": "Li", "basis": "sto-3g"}, "fci": {}}
    own, terms = (
        stoch.run(job | {"jastrow": form | {"grid": 0}})["energy"]
        for form in ({"function": u}, {"terms": [[0, 0, 1, 0.5]]})
    )
    assert own.value == pytest.approx(terms.value, abs=1e-6)
    for wrong, words in [
        (lambda r1, r2, _: r1[:, 0], "exchanged"),
        (lambda r: r, "raised"),
        (lambda a, b, _: a, "shape"),
    ]:
        with pytest.raises(stoch.InputError, match=words):
            stoch.run(job | {"jastrow": {"function": wrong}})
