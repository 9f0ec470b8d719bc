"""The extensions to uvicorn that `fourtap serve` uses."""
