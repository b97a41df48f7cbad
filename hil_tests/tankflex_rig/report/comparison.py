"""Sets two runs side by side."""

from dataclasses import dataclass

from tankflex_rig.log import Run
from tankflex_rig.report.about import about


@dataclass(frozen=True)
class Result:
    """A check or a figure of one run. A figure has no verdict."""

    value: float | None
    limit: float | None = None
    passed: bool | None = None


@dataclass(frozen=True)
class Row:
    """A run that lacks this check or figure has None."""

    scenario: str
    name: str
    unit: str
    first: Result | None
    second: Result | None
    change: float | None


def differences(first: Run, second: Run) -> dict[str, tuple[str, str]]:
    """In what the runs were made with, down to each key of the bench file."""
    a, b = (about(run) | _bench_keys(run) for run in (first, second))
    return {name: (a.get(name, "-"), b.get(name, "-")) for name in a | b if a.get(name) != b.get(name)}


def compare(first: Run, second: Run) -> list[Row]:
    a, b = _results(first), _results(second)
    sections = list(dict.fromkeys([*first.sections[:-1], *second.sections]))
    rows = []
    for key in sorted(a | b, key=lambda key: sections.index(key[0]) if key[0] in sections else len(sections)):
        before, after = (each[key].value if key in each else None for each in (a, b))
        change = None if before is None or after is None else round(after - before, 4)
        rows.append(Row(*key, a.get(key), b.get(key), change))
    return rows


def _results(run: Run) -> dict[tuple[str, str, str], Result]:
    checks = {(c.scenario, c.name, c.unit): Result(c.value, c.limit, c.passed) for c in run.checks}
    return checks | {(figure.scenario, figure.label, figure.unit): Result(figure.value) for figure in run.figures}


def _bench_keys(run: Run) -> dict[str, str]:
    sections = {name: keys for name, keys in run.start.bench.items() if isinstance(keys, dict)}
    return {f"{section}.{key}": str(value) for section, keys in sections.items() for key, value in keys.items()}
