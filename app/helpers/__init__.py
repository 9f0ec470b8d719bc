"""Runs functions in helpers: sandboxed processes that can be limited, paused and killed."""
