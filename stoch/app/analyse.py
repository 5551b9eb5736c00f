"""The `analyse` command."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import cast

from stoch.app import combining, tables
from stoch.app.outputs import check_writable
from stoch.app.result import Result, load
from stoch.fciqmc import analysis
from stoch.runtime.errors import InputError


def _reanalysed(label: str, result: Result, options: Namespace) -> Result:
    if options.skip is None and not options.reweight:
        return result
    if result.method != "fciqmc":
        raise InputError(f"{label}: --skip and --reweight are for [fciqmc], not [{result.method}]")
    if options.skip is not None:
        result = cast(Result, analysis.summarise(result, options.skip))
    return (
        replace(result, results=result.results | analysis.reweighted(result))
        if options.reweight
        else result
    )


def analyse(options: Namespace) -> None:
    if options.skip is not None and options.skip < 0:
        raise InputError("--skip cannot be negative")
    wanted = [path for path in (options.csv, options.plot) if path]
    check_writable(wanted, options.results, True, "")
    for path in wanted:
        if path.suffix.lower() in (".h5", ".toml"):
            raise InputError(f"{path} is named like a result or a job; choose another name")
    runs = {str(path): _reanalysed(str(path), load(path), options) for path in options.results}
    shown = {"merged": combining.merge(runs)} if options.merge else runs
    if options.plot:
        from stoch.app.plots.figure import save_plot

        save_plot(options.plot, runs)
    if options.csv:
        tables.write_csv(options.csv, shown)
    if options.json:
        reports = [{"file": label, **tables.as_json(result)} for label, result in shown.items()]
        print(
            json.dumps(reports if len(reports) > 1 else tables.as_json(*shown.values()), indent=1)
        )
        return
    parts = [
        f"{label} [{result.method}]\n{tables.as_text(result)}" for label, result in shown.items()
    ]
    if scan := combining.walker_scan(shown):
        parts.append(combining.scan_as_text(scan))
    print("\n\n".join(parts))
