"""What can be wrong with a chip. These are a sound one's figures, which the host's `World.defects` replaces."""

read_us = 60  # for the ADC
bias_mv = 1650
noise_mv = 5  # the most, either way
failed_read_share = 0.0
read_stall_share = 0.0  # of reads, which wait 5 ms
loop_stall_us = 0  # at each feeding of the watchdog
write_us = 0  # for each write to the flash
free_bytes = 60_000  # of the heap that Wi-Fi and TLS draw on
leak_bytes = 0  # of those, at each look at them
has_watchdog = True
relay_pin_sticks = False  # at the level that opens the relay, after a watchdog's reset
forgets_saves = False  # a reset loses every file whose name ends in .0 or .1
