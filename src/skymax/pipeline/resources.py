"""What each job asks of a scheduler."""

from typing import Any

from skymax.config import Config


def rule_resources(config: Config, rule: str) -> dict[str, Any]:
    return {
        "mem_mb": lambda wildcards, attempt: 4000 * attempt,
        "runtime": lambda wildcards, attempt: 60 * attempt,
    }
