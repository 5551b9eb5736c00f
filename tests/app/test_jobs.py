import pytest
from hypothesis import given
from hypothesis import strategies as st

import stoch
from stoch.workflow import job, methods, planning

GOOD = '[system]\natom = "Be"\nbasis = "cc-pVDZ"\n\n[jastrow]\npreset = "sm17"\n\n[fciqmc]\nwalkers = 100_000\n'
MISTAKES = [
    ("walkers", "walkres", "line 9: [fciqmc] has no key 'walkres'; did you mean 'walkers'?"),
    ("[fciqmc]", "[fcimqc]", "did you mean 'fciqmc'?"),
    ("atom", "atoms", "did you mean 'atom'?"),
    ("cc-pVDZ", "cc-pVZD", "no basis 'cc-pVZD' for Be; did you mean"),
    ('"Be"', '"Be"\nspin = 1', "spin is 2S"),
    ('"Be"', '"Be"\nfrozen = 2', "system.frozen = 2 is too many"),
    ('"Be"', '"Be"\nirrep = "A1"', "needs a g or a u"),
    ('"Be"', '"Be"\nlattice = "chain"', "cannot have both"),
    ('"Be"', '"Bx"', "not an element"),
    ('"Be"', "\"Be 0 0 __import__('os').getpid()\"", "not a coordinate"),
    ('"Be"', '"H 0 0 0; H 0 0 0.7"', "optimise"),
    ('"Be"', '"Na"', "He to Ne"),
    (
        '"Be"\nbasis = "cc-pVDZ"',
        '"Be"\nbasis = "ccecp-cc-pvdz"\necp = "ccecp"',
        "cannot be used with an ECP",
    ),
    ('"Be"', "Be", "line 2"),
    ('"sm17"', '"sm18"', "'sm7' or 'sm17'"),
    ('"sm17"', '"sm17"\noptimise = true', "exactly one of"),
    ('"cc-pVDZ"', "4", "it should be text, or it should be a table"),
    ('preset = "sm17"', "terms = 4", "it should be a list"),
    ('preset = "sm17"', "terms = [[0, 0, 1]]", "an item is missing"),
    ('preset = "sm17"', "terms = [[0, 0, 1, 0.5, 1]]", "at most 4 items, not 5"),
    ("100_000", "-5", "line 9: fciqmc.walkers = -5"),
    ("100_000", "2.5", "fciqmc.walkers = 2.5"),
    ("100_000", "true", "cannot be true or false"),
    ("100_000", '100\nwalltime = "2h"', "HH:MM:SS"),
    ("100_000", "100\n[fci]", "exactly one of"),
    ("[fciqmc]\nwalkers = 100_000", "", "has none"),
]


@pytest.mark.parametrize(("old", "new", "words"), MISTAKES, ids=[words for *_, words in MISTAKES])
def test_a_mistake_gets_one_line_and_status_2(command, tmp_path, old, new, words):
    (tmp_path / "job.toml").write_text(GOOD.replace(old, new))
    for name in ("run", "check"):
        status, out, err = command(name, "job.toml")
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert words in err
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


@pytest.mark.parametrize(
    "saved",
    [
        GOOD.encode("utf-8-sig"),
        GOOD.encode("utf-16"),
        GOOD.encode("utf-16-le"),
        ("# \u00c5ngstr\u00f6m\n" + GOOD).encode("cp1252"),
        GOOD.replace("\n", "\r\n\r\n").encode(),
        GOOD.replace("system", "SYSTEM")
        .replace("walkers", "Walkers")
        .replace("sm17", "SM17")
        .encode(),
        GOOD.replace("100_000", "1e5").encode(),
    ],
    ids=range(7),
)
def test_job_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "a.toml").write_text(GOOD)
    (tmp_path / "b.toml").write_bytes(saved)
    assert job.read(tmp_path / "b.toml") == job.read(tmp_path / "a.toml")


def test_set_changes_adds_and_removes_keys(tmp_path):
    (tmp_path / "a.toml").write_text(GOOD)
    changed = job.read(
        tmp_path / "a.toml", ["system.basis=6-31g*", "fciqmc.seed=3", "FCIQMC.walkers="]
    )
    assert (changed.system.basis, changed.settings.seed, changed.settings.walkers) == (
        "6-31g*",
        3,
        10_000,
    )
    with pytest.raises(stoch.InputError, match="--set: .*did you mean 'seed'"):
        job.read(tmp_path / "a.toml", ["fciqmc.sed=3"])


def test_a_job_that_cannot_fit_is_refused_at_once():
    with pytest.raises(stoch.InputError, match=r"needs about .* use \[sci\] or \[fciqmc\]"):
        stoch.run({"system": {"atom": "Ne", "basis": "cc-pVTZ"}, "fci": {}})
    with pytest.raises(stoch.InputError, match="a smaller lattice"):
        stoch.run({"system": {"lattice": "square", "shape": [6, 6], "u": 1}, "fci": {}})
    with pytest.raises(stoch.InputError, match="lower fciqmc.walkers"):
        stoch.run({"system": {"atom": "Ar", "basis": "cc-pVTZ"}, "fciqmc": {"walkers": 10**10}})


def test_a_file_named_like_a_basis_is_not_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sto-3g").write_text("He S\n 1.0 1.0\n")
    energy = stoch.run({"system": {"atom": "He", "basis": "sto-3g"}, "fci": {}})["energy"]
    assert energy.value == pytest.approx(-2.807784, abs=1e-6)


SCALARS = (
    st.booleans()
    | st.integers(-3, 6)
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from([2**70, "He", "chain"])
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
)


@given(data=st.data())
def test_any_value_gives_a_plan_or_a_refusal(data):
    method = data.draw(st.sampled_from(sorted(methods.PACKAGES)))
    system = data.draw(
        st.sampled_from(
            [{"atom": "He", "basis": "6-31g"}, {"lattice": "chain", "shape": 4, "u": 1}]
        )
    )
    tables = {"system": dict(system), method: {}}
    kinds = {
        "system": job._system_class(system, ""),
        method: methods.named(method).settings,
        "jastrow": job.JastrowSettings,
    }
    name = data.draw(st.sampled_from(sorted(kinds)))
    tables.setdefault(name, {})[data.draw(st.sampled_from(sorted(kinds[name].model_fields)))] = (
        data.draw(VALUES)
    )
    try:
        assert planning.plan(job.read(tables), None, 1).memory.on_node(1) > 0
    except stoch.InputError as error:
        assert str(error)


@given(st.binary(max_size=40), st.integers(0, len(GOOD)))
def test_any_bytes_give_a_job_or_a_refusal(tmp_path_factory, noise, place):
    path = tmp_path_factory.getbasetemp() / "noisy.toml"
    path.write_bytes(GOOD[:place].encode() + noise + GOOD[place:].encode())
    try:
        assert job.read(path).method == "fciqmc"
    except stoch.InputError as error:
        assert "noisy.toml" in str(error)
