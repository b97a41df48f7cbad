"""Who may use a route. Every route takes one of the four kinds of caller here."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Query, Request
from fastapi.security import HTTPBearer

from tankflex.service.config.fields import Name
from tankflex.service.config.records import Moment, TokenRecord
from tankflex.service.console import Console

MOST_ROWS = 1000  # on a page

Id = Annotated[Name, Path()]
InGroup = Annotated[str | None, Query(max_length=100, description="By default, the whole fleet.")]
Since = Annotated[Moment | None, Query(description="By default, 24 hours before `until`.")]
Until = Annotated[Moment | None, Query(description="By default, now.")]
Limit = Annotated[int, Query(ge=1, le=MOST_ROWS)]
Offset = Annotated[int, Query(ge=0, le=10**9)]


@dataclass(frozen=True)
class Caller:
    console: Console
    token: TokenRecord

    @property
    def who(self) -> str:
        return self.token.who

    def span_s(self, since: Moment | None, until: Moment | None) -> tuple[float, float]:
        until_s = until.timestamp() if until else self.console.now_s() + 1
        return since.timestamp() if since else until_s - 86_400, until_s


async def _anyone(request: Request, _: Annotated[object, Depends(HTTPBearer(auto_error=False))]) -> Caller:
    caller = Caller(request.app.state.console, request.state.token)
    if caller.token.heater not in (None, request.path_params.get("heater_id", caller.token.heater)):
        raise HTTPException(403, "A household's token reaches only its own heater.")
    return caller


Anyone = Annotated[Caller, Depends(_anyone)]
"""An operator, a viewer, or the household of the heater in the path."""


def _only(caller: Caller, *roles: str) -> Caller:
    if caller.token.role not in roles:
        raise HTTPException(403, f"This needs the role {' or '.join(roles)}, and the token's is {caller.token.role}.")
    return caller


async def _staff(caller: Anyone) -> Caller:
    return _only(caller, "operator", "viewer")


async def _owner(caller: Anyone) -> Caller:
    return _only(caller, "operator", "household")


async def _operator(caller: Anyone) -> Caller:
    return _only(caller, "operator")


Staff = Annotated[Caller, Depends(_staff)]
Owner = Annotated[Caller, Depends(_owner)]
Operator = Annotated[Caller, Depends(_operator)]
