"""JUnit XML: a run is a test suite, and a measurement a test case."""

import re
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element, SubElement, tostring

from station.reports.wording import shortfall
from station.runs import Measurement, Run, Verdict

# XML 1.0 has no way at all to write these.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_OUTCOMES = {Verdict.FAIL: "failure", Verdict.ERROR: "error", None: "skipped"}
_PROPERTIES = (
    *("run_id", "serial", "verdict", "purpose", "lot", "operator", "software"),
    *("product", "revision", "stage", "site"),
)
_TOTALS = {
    "tests": "testcase",
    "failures": "*/failure",
    "errors": "*/error",
    "skipped": "*/skipped",
}


def junit_chunks(runs: Iterable[Run]) -> Iterator[bytes]:
    yield b'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites name="adc-station">\n'
    for run in runs:
        text = tostring(_suite(run), encoding="unicode")
        yield _ILLEGAL.sub(lambda match: ascii(match[0])[1:-1], text).encode() + b"\n"
    yield b"</testsuites>\n"


def _suite(run: Run) -> Element:
    asides: list[str] = [] if run.purpose == "production" else [run.purpose]
    if run.virtual:
        asides.append("virtual bench")
    suite = Element(
        "testsuite",
        name=f"{run.serial} ({', '.join(asides)})" if asides else run.serial,
        timestamp=f"{run.started_at:%Y-%m-%dT%H:%M:%S}",
        time=f"{run.duration_s:.3f}",
        hostname=run.station,
    )
    properties = SubElement(suite, "properties")
    for name in _PROPERTIES:
        if (value := getattr(run, name)) is not None:
            SubElement(properties, "property", name=name, value=str(value))
    SubElement(properties, "property", name="virtual", value=str(run.virtual).lower())
    suite.extend(_case(run, each) for each in run.measurements)
    if run.verdict in (Verdict.ERROR, Verdict.ABORTED):
        # Every measurement that was made before the run broke off may have passed.
        case = SubElement(suite, "testcase", classname=run.serial, name="run")
        SubElement(case, "error", type=str(run.verdict), message=run.error or "")
    suite.attrib |= {name: str(len(suite.findall(path))) for name, path in _TOTALS.items()}
    return suite


def _case(run: Run, each: Measurement) -> Element:
    case = Element(
        "testcase", classname=f"{run.serial}.{each.step}", name=f"{each.channel} {each.name}"
    )
    case.tail = "\n"
    if outcome := _OUTCOMES.get(each.verdict):
        message = "no limit" if each.verdict is None else shortfall(each)
        SubElement(case, outcome, message=message).text = (
            run.causes.get(each.channel) if each.verdict else None
        )
    if each.value is not None:
        SubElement(case, "system-out").text = f"{each.value!r} {each.unit}".rstrip()
    elif each.text is not None:
        SubElement(case, "system-out").text = each.text
    return case
