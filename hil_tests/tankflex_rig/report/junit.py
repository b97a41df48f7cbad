"""JUnit XML: a suite for each scenario, and a case for each check."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

from tankflex_rig.log import Run
from tankflex_rig.report.about import about

_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_junit(run: Run, path: Path) -> None:
    root = Element("testsuites", name=_NOT_XML.sub("?", run.start.name))
    problems = run.unfinished | ({"run": run.problem} if run.problem else {})
    for scenario in run.sections:
        from_s, to_s = run.spans_s.get(scenario, (0, 0))
        suite = _add(root, "testsuite", name=scenario, time=f"{to_s - from_s:.1f}")
        for check in run.checks:
            if check.scenario == scenario:
                case = _add(suite, "testcase", classname=f"rig.{scenario}", name=check.name)
                if not check.passed:
                    _add(case, "failure", message=f"{check.meaning}: {check.value_text}, limit {check.limit_text}")
        if scenario in problems:
            case = _add(suite, "testcase", classname=f"rig.{scenario}", name="runs-to-its-end")
            _add(case, "error", message=problems[scenario])
    root[-1].insert(0, properties := Element("properties"))
    for name, value in about(run).items():
        _add(properties, "property", name=name, value=value)
    for element in (root, *root):
        for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
            element.set(attribute, str(len(list(element.iter(tag)))))
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add(parent: Element, tag: str, **attributes: str) -> Element:
    return SubElement(parent, tag, {name: _NOT_XML.sub("?", text) for name, text in attributes.items()})
