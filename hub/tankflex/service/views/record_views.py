"""Events, tokens, alarms and changes. They need no running hub, so the command line shows them too."""

import json
from collections.abc import Mapping
from typing import Any

from tankflex.service import views
from tankflex.service.config.programs import Event
from tankflex.service.config.records import TokenRecord, moment
from tankflex.service.live.alarms import Alarm


def event_view(event: Event, now_s: float) -> views.EventView:
    status = "coming" if now_s < event.start.timestamp() else "running" if event.runs_at(now_s) else "over"
    return views.EventView.model_validate(dict(event) | {"status": "cancelled" if event.cancelled else status})


def token_view(token: TokenRecord) -> views.TokenView:
    expires = None if token.expires_s is None else moment(token.expires_s)
    return views.TokenView(created=moment(token.created_s), expires=expires, **token._asdict())


def alarm_view(alarm: Alarm) -> views.AlarmView:
    cleared = moment(alarm.cleared_s) if alarm.cleared_s else None
    return views.AlarmView(raised=moment(alarm.raised_s), cleared=cleared, **alarm._asdict())


def change_view(row: Mapping[str, Any]) -> views.ChangeView:
    return views.ChangeView.model_validate({**row, "at": moment(row["at_s"]), "detail": json.loads(row["detail"])})
