"""What the rig asks of the hub under test, through its HTTP API."""

from typing import Any

import httpx

from tankflex_rig.faults import ScenarioError

ANSWER_WITHIN_S = 10  # well inside the bench's lease


class HubApi:
    def __init__(self, client: httpx.AsyncClient, heater_id: str) -> None:
        self._client = client
        self._heater_id = heater_id

    async def has_plan(self) -> bool:
        """Whether today is planned. False also while the hub is starting."""
        plan = await self._get("fleet/plan")
        return bool(plan) and plan["quarters"][-1]["planned_w"] is not None

    async def usable_l(self) -> float | None:
        """The hub's estimate of the litres at 40 °C that the tank can give, or None if it has none just now."""
        hot_water = (await self._get(f"heaters/{self._heater_id}")).get("hot_water")
        return float(hot_water["usable_l"]) if hot_water else None

    async def _get(self, route: str) -> dict[str, Any]:
        try:
            answer = await self._client.get(f"/api/v1/{route}")
        except httpx.TransportError:
            return {}
        if answer.status_code in (429, 503):
            return {}
        if not answer.is_success:
            raise ScenarioError(f"The hub answers {answer.status_code} to /api/v1/{route}.")
        return dict(answer.json())
