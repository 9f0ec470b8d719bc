"""What a release answered, today's code answers too. It may add fields, and never loses one."""

import json
from pathlib import Path

import pytest

from tests.release.calls import GROUPS


def within(recorded, actual):
    if not (isinstance(recorded, dict) and isinstance(actual, dict)):
        return actual
    return {key: within(value, actual.get(key)) for key, value in recorded.items()}


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("release", ["cb492b7"])
def test_recorded_results_still_come(release, group):
    everything = json.loads(Path(__file__).with_name(f"{release}.json").read_text())
    recorded = {call: result for call, result in everything.items() if call.startswith(group)}
    assert recorded
    actual = {f"{group}: {call}": result for call, result in GROUPS[group]().items()}
    assert within(recorded, actual) == recorded
