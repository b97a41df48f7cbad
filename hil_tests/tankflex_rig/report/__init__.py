"""Everything that a run leaves beside its log. All of it is made from the log, so it can be made again."""

from dataclasses import asdict
from pathlib import Path

from tankflex.errors import UserError
from tankflex_rig.log import Run
from tankflex_rig.report.about import about
from tankflex_rig.report.junit import write_junit
from tankflex_rig.report.page import write_run_page
from tankflex_rig.report.sheets import write_sheets

PAGE = "report.html"


def write_report(path: Path) -> Run:
    """Takes a log, or its folder."""
    run = Run(path)
    try:
        write_sheets(run, run.path.parent)
        write_junit(run, run.path.with_name("junit.xml"))
    except OSError as error:
        raise UserError(
            f"{error.filename or run.path.parent} cannot be written: {error.strerror}. The log is kept. "
            f"Put that right, and then: tankflex rig report {run.path.parent}"
        ) from None
    write_run_page(run, run.path.with_name(PAGE))
    return run


def summary(run: Run) -> dict[str, object]:
    return {
        "passed": run.passed,
        "checks": [asdict(check) for check in run.checks],
        "figures": [figure.model_dump(exclude={"t"}) for figure in run.figures],
        "problem": run.problem,
        "unfinished": run.unfinished,
        "bench": run.start.world,
        **run.start.model_dump(include={"date", "operator", "device", "bench_file"}),
        "about": about(run),
        "folder": str(run.path.parent.absolute()),
        "page": str(run.path.with_name(PAGE).absolute()),
    }
