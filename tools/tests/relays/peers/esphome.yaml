# ESPHome's host build, as a relay with a 3 kW heater that always calls for heat.
packages:
  tankflex: !include ../../../../deploy/esphome.yaml

esphome:
  name: heater

host:
  mac_address: "06:00:00:00:00:01"

switch:
  - platform: template
    id: heater_relay
    name: Relay
    optimistic: true

sensor:
  - platform: template
    name: Power
    device_class: power
    unit_of_measurement: kW
    update_interval: 1s
    lambda: "return id(heater_relay).state ? 3.0 : 0.0;"
