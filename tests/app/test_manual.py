"""What the manual shows must run."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest
import settings_page

import stoch
from stoch.workflow import job, methods, planning

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
JOBS = sorted(ROOT.glob("examples/*.toml"))
# The long examples run with less work.
SHORTER = {
    "neon": ["system.basis=cc-pVDZ", "fciqmc.iterations=50"],
    "nitrogen_walkers": ["fciqmc.iterations=100"],
    "water_dipole": ["fciqmc.walkers=2000", "fciqmc.iterations=1000"],
    "nitrogen_ct": ["system.basis=sto-3g"],
    "dot_sizes": ["exciton.target_error=10", "exciton.samples=4096"],
    "lih": ["system.basis=sto-3g", "jastrow.samples=1"],
    "water_atomisation": [
        "system.atom=H 0 0 0; H 0 0 0.74",
        "system.basis=6-31g",
        "jastrow.reference_basis=cc-pVDZ",
        "jastrow.samples=1",
        "jastrow.grid=0",
    ],
    "heisenberg_vmc": ["cps.iterations=10", "cps.final_samples=2000"],
}


@pytest.mark.parametrize("path", JOBS, ids=lambda path: path.stem)
def test_example_jobs_run_and_plot(command, tmp_path, path):
    shutil.copy(path, tmp_path)
    assert command("check", path.name)[0] == 0
    assert (
        command("run", path.name, *(f"--set={change}" for change in SHORTER.get(path.stem, ())))[0]
        == 0
    )
    result = stoch.load(tmp_path / f"{path.stem}.h5")
    assert result.complete and result.results
    status = command("analyse", f"{path.stem}.h5", "--json", "--csv", "a.csv", "--plot", "a.png")[0]
    assert status == (0 if methods.named(result.method).plot or "scan" in result.job else 2)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example_programs_run(shell, path):
    assert shell.python(path).stdout or list(shell.folder.glob("*.png"))


def test_the_walker_scan_script(shell):
    (shell.folder / "a.toml").write_text(
        'system = {atom = "Be", basis = "6-31g"}\nfciqmc.iterations = 1000'
    )
    assert (
        "above the last" in shell.python(ROOT / "scripts/walker_scan.py", "a.toml", 100, 300).stdout
    )


def test_the_script_of_the_papers_tables(shell):
    script = ROOT / "scripts/paper_tables.py"
    choice = ["--tables", "2", "--jastrows", "sm17", "--bases", "cc-pVDZ", "--atoms", "Li"]
    assert shell.python(script, "count").stdout == "102\n"
    assert "Wrote" in shell.python(script, "run", "atoms", *choice).stdout
    assert shell.python(script, "run", "atoms", *choice).stdout == ""
    assert re.search(
        r"\| Li .*\| 188\.5\d\(\d\) \| 188\.50 ", shell.python(script, "report", "atoms").stdout
    )


def test_every_method_has_an_example():
    assert {job.read(path).method for path in JOBS} == set(methods.PACKAGES)


def blocks(language):
    return [
        block
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)
    ]


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text.split()[-3])
def test_jobs_in_the_manual_are_valid(tmp_path, text):
    (tmp_path / "job.toml").write_text(text)
    (tmp_path / "FCIDUMP").write_text("&FCI NORB=4 NELEC=4 /")
    (tmp_path / "TCDUMP").touch()
    assert planning.plan(job.read(tmp_path / "job.toml"), None, 1).memory.on_node(1) < 8e9


@pytest.mark.parametrize("text", blocks("python"), ids=range(len(blocks("python"))))
def test_programs_in_the_manual_run(shell, text):
    assert shell.python("-c", text).stdout


def test_the_settings_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == settings_page.page() + "\n", "run make docs"


def test_the_api_reference_has_the_public_names():
    listed = re.findall(r"^::: stoch\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(stoch.__all__)


def test_the_first_job_is_that_of_make_run_and_finds_the_exact_energy():
    shown = tomllib.loads(
        re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1]
    )
    assert shown == tomllib.loads((ROOT / "examples/be.toml").read_text())
    result, exact = stoch.run(shown), stoch.run(ROOT / "examples/be_exact.toml")
    assert result.complete and not result.warnings
    assert "shift_energy" in result.results  # which only walkers give
    assert result["energy"].value == pytest.approx(
        exact["energy"].value, abs=shown["fciqmc"]["target_error"]
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {name}#{anchor}"
