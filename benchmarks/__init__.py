"""Speed and memory beside peers in one run: `make bench` and `make soak`."""
