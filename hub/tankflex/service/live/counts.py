"""What a hub counts of its own work."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Counts:
    steps: int = 0
    reports: int = 0
    commands: int = 0
    controller_errors: int = 0
    step_seconds: float = 0
    dropped: Counter[str] = field(default_factory=Counter)
