"""Times the stages of one request."""

from time import perf_counter


class Stopwatch:
    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}

    def add(self, stage: str, seconds: float) -> None:
        self._seconds[stage] = self._seconds.get(stage, 0.0) + seconds

    def stage(self, name: str) -> "_StageTimer":
        return _StageTimer(self, name)

    def seconds(self) -> dict[str, float]:
        """Return a copy of the times, as a worker thread may still be adding stages."""
        return self._seconds.copy()


class _StageTimer:
    def __init__(self, stopwatch: Stopwatch, name: str) -> None:
        self._stopwatch, self._name, self._start = stopwatch, name, perf_counter()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._stopwatch.add(self._name, perf_counter() - self._start)
