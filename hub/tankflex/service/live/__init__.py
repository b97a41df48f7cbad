"""The control loop without sockets or a database: reports in, a step, commands out."""
