"""Direct temperature feedback control (DTFC), the relay-control thesis's benchmark. No real hub has its readings."""

from typing import ClassVar

from tankflex import Controller, Heater
from tankflex.control.by_groups import ByGroups
from tankflex.control.dispatch import Method
from tankflex.estimate.belief import Estimates
from tankflex.estimate.thermostat import Thermostats
from tankflex.estimate.worst_case import WorstCase
from tankflex.model.heater import Nameplates
from tankflex_sim.tanks import Tanks


class _Thermometers(WorstCase):
    """Still learns the hourly pattern, by which the controller paces a release."""

    tanks: Tanks

    def estimates(self) -> Estimates:
        return Estimates.of_mixed_tanks(self._plates, self.tanks.mean_c)


class _ByMeasuredGroups(ByGroups):
    def __init__(self, plates: Nameplates, thermostats: Thermostats) -> None:
        super().__init__(plates, thermostats)
        self.estimator = _Thermometers(plates, thermostats)


class ThermometerController(Controller):
    """The thesis's five groups, fed by each tank's true mean temperature."""

    _METHODS: ClassVar[dict[str, Method]] = {**Controller._METHODS, "thermometer": _ByMeasuredGroups}

    def __init__(self, heaters: list[Heater], tanks: Tanks) -> None:
        super().__init__(heaters, estimator="thermometer")
        thermometers = self._dispatch.method.estimator
        assert isinstance(thermometers, _Thermometers)
        thermometers.tanks = tanks
