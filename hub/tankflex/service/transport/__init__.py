"""The way to the devices: the broker, who may use it, and the hub's connection to it."""
