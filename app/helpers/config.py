"""The settings that a pool's template and all of its helpers share."""

import resource
from collections.abc import Sequence
from typing import NamedTuple

HELPER_BYTES = 16 << 20
"""The memory that a helper adds to the template's before it does any work."""

WORK_NICENESS = 3
"""Pixel work yields a little to the event loop, but still competes with the host's programs."""

# Codecs reserve this much and touch little of it, however small the budget is.
_MIN_MEMORY_CEILING = 192 << 20


class HelperConfig(NamedTuple):
    memory_budget: int
    sandbox: str = "auto"
    modules: Sequence[str] = ()
    """The modules that calls will need. A confined helper cannot import any others."""
    loaders: Sequence[Sequence[str]] = ()
    """Calls that then load codecs and fonts. Each is `module:function` and its arguments."""
    reuse: bool = True
    """Whether a helper may serve another request after its first."""

    @property
    def memory_ceiling(self) -> int:
        """The most memory that one helper can ever allocate."""
        return max(self.memory_budget, _MIN_MEMORY_CEILING)

    @property
    def arena_bytes(self) -> int:
        """The size of the sparse file that a helper shares with the service."""
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]  # `ulimit -f` covers memfd too.
        return self.memory_ceiling if limit < 0 else min(limit, self.memory_ceiling)
