"""Work beside the control loop, which never waits for it."""
