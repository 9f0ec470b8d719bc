"""Makes a template's helpers behave as on a system that ignores resource limits."""

import resource

resource.setrlimit = lambda *_: None
