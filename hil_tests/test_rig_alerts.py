"""A latch alerts a person."""

import hashlib
import hmac
import json

import pytest

from tankflex_rig import alerts
from tankflex_rig.bench_file import AlertsSection
from tankflex_rig.report import write_report


@pytest.fixture
def alerting(short_bench, webhook, monkeypatch):
    def make(**virtual):
        monkeypatch.setattr(alerts, "RETRY_AFTER_S", (0, 0))
        section = AlertsSection(webhook=webhook.url, secret="hunter22")
        return short_bench(virtual=virtual).model_copy(update={"alerts": section, "name": "<Cellar>"})

    return make


async def test_a_latch_is_posted_until_it_is_taken_and_no_file_holds_the_webhook(alerting, webhook, run_on):
    webhook.statuses = [503]
    run = await run_on(alerting(faults=["contactor-welded"], start_c=40), "draws")
    (_, refused), (headers, body) = webhook.posts
    assert refused == body
    assert headers["X-Tankflex-Signature"] == "sha256=" + hmac.new(b"hunter22", body, hashlib.sha256).hexdigest()
    alert = json.loads(body)
    assert (alert["cause"], alert["bench"], alert["folder"]) == ("live-heater", "<Cellar>", str(run.path.parent))
    assert alert["text"] == f"(Cellar): {run.problem}"
    write_report(run.path)
    for path in run.path.parent.iterdir():
        assert not {secret for secret in ("secret-path", "hunter22") if secret in path.read_text()}


async def test_a_webhook_that_keeps_failing_is_named_in_the_report(alerting, webhook, run_on):
    webhook.statuses = [500] * 3
    run = await run_on(alerting(faults=["no-water"]), "draws")
    assert run.problem.endswith("Nobody was alerted: The webhook at 127.0.0.1 answers 500.")


async def test_a_run_that_ends_well_alerts_nobody(alerting, webhook, run_on):
    assert (await run_on(alerting(), "draws")).passed
    assert webhook.posts == []
