"""What the tests and the benchmarks share: real servers, made-up files and a simulated GPU."""
