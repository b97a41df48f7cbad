"""Events, tokens, alarms and changes. They need no running hub, so the command line shows them too."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from tankflex.service import views
from tankflex.service.config.records import TokenRecord, moment
from tankflex.service.live.alarms import Alarm
from tankflex.service.programs import EVENT_KINDS, PROGRAM_KINDS
from tankflex.service.programs.events import Event


def event_view(event: Event, now_s: float) -> views.EventView:
    status = "coming" if now_s < event.start.timestamp() else "running" if event.runs_at(now_s) else "over"
    more = {"status": "cancelled" if event.cancelled else status, "summary": event.form().summary()}
    return views.EventView.model_validate(dict(event) | more)


@cache
def kinds_view() -> views.Kinds:
    programs, events = (
        {kind: views.KindView(title=form.TITLE, form=form.model_json_schema()) for kind, form in kinds.items()}
        for kinds in (PROGRAM_KINDS, EVENT_KINDS)
    )
    return views.Kinds(programs=programs, events=events)


def token_view(token: TokenRecord) -> views.TokenView:
    expires = None if token.expires_s is None else moment(token.expires_s)
    return views.TokenView(created=moment(token.created_s), expires=expires, **token._asdict())


def alarm_view(alarm: Alarm) -> views.AlarmView:
    cleared = moment(alarm.cleared_s) if alarm.cleared_s else None
    return views.AlarmView(raised=moment(alarm.raised_s), cleared=cleared, **alarm._asdict())


def change_view(row: Mapping[str, Any]) -> views.ChangeView:
    return views.ChangeView.model_validate({**row, "at": moment(row["at_s"]), "detail": json.loads(row["detail"])})
