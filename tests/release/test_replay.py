"""What a release answered, today's code answers too. It may add fields, and never loses one."""

import json
from pathlib import Path

import pytest

from tests.release.calls import GROUPS, WITHIN_ONE_LEVEL


def within(recorded, actual):
    if not (isinstance(recorded, dict) and isinstance(actual, dict)):
        return actual
    if WITHIN_ONE_LEVEL in recorded:
        then, now = (bytes.fromhex(each[WITHIN_ONE_LEVEL]) for each in (recorded, actual))
        if all(abs(a - b) <= 1 for a, b in zip(then, now, strict=True)):
            actual = actual | {key: recorded[key] for key in (WITHIN_ONE_LEVEL, "body")}
    return {key: within(value, actual.get(key)) for key, value in recorded.items()}


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow
def test_recorded_results_still_come(group):
    actual = {f"{group}: {call}": result for call, result in GROUPS[group]().items()}
    releases = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")]
    recordings = [{c: r for c, r in each.items() if c.startswith(group)} for each in releases]
    assert any(recordings)
    for recorded in recordings:
        assert within(recorded, actual) == recorded
