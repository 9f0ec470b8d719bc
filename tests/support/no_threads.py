"""Makes every new thread of a template's helpers fail, as a limit on processes would."""

from app.helpers import seccomp

_allowed = seccomp._allowed()
del _allowed["clone"]
seccomp._allowed = lambda: _allowed
seccomp._PROGRAMS = {machine: seccomp._assemble(machine) for machine in seccomp.MACHINES}
