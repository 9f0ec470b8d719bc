"""One module for each subcommand of `fourtap`."""
