"""The policy that shares jobs between the cores and a GPU, on a virtual clock."""

import pytest

from app.commands import serve
from app.settings import Settings
from kernels.dispatch.routing import THREADS_FOR_A_GPU, Router
from kernels.dispatch.timings import Costs, Curve, Measurement, StageReport, Step, TrialResults

STEP = 0.01


def simulate(cores, clients, gpu_seconds, believed=None, seconds=400, host=0.0):
    """A job takes one second of a core. Return the jobs a second, and the GPU's share of them."""
    now = cpu_time = 0.0
    router = Router(lambda: now, lambda: cpu_time)
    on_cpu, on_gpu, done, waiting = [], [], [], clients
    router.cores, router.jobs = cores, lambda: clients
    while now < seconds:
        while waiting and len(on_cpu) + len(on_gpu) < cores + THREADS_FOR_A_GPU:
            waiting, cpu_time = waiting - 1, 0.0
            assignment = router.assign("job", Costs(1, believed or gpu_seconds, 0.01))
            (on_gpu if assignment.on_gpu else on_cpu).append(
                [assignment, gpu_seconds if assignment.on_gpu else 1]
            )
        now += STEP
        for jobs, active, speed, cpu_time in (  # noqa: B007
            (on_gpu, 1, 1, host),
            (on_cpu, 99, min(1, cores / max(len(on_cpu), 1)), 1.0),
        ):
            for job in jobs[:active]:
                job[1] -= STEP * speed
                if job[1] < 1e-9:
                    jobs.remove(job)
                    router.end(job[0])
                    done.append(job[0].on_gpu)
                    waiting += 1
    return len(done) / seconds, sum(done) / len(done)


class Bench:
    """Runs jobs one at a time, with the times that a test dictates."""

    def __init__(self, jobs=1):
        self.now = 0.0
        self.router = Router(lambda: self.now, lambda: 0.0)
        self.router.jobs = lambda: jobs

    def assign(self, gpu=0.3):
        return self.router.assign("job", Costs(1, gpu, 0.01))

    def run(self, seconds, is_complete=True):
        assignment = self.assign()
        self.now += seconds
        self.router.end(assignment, is_complete)
        return assignment.on_gpu


@pytest.mark.parametrize("cores", [1, 2, 16])
@pytest.mark.parametrize("gpu_seconds", [4, 1, 0.2, 0.05])
@pytest.mark.parametrize("error", [1, 0.2, 3])
def test_under_load_the_gpu_adds_to_the_cores(cores, gpu_seconds, error):
    rate, _ = simulate(cores, 64, gpu_seconds, gpu_seconds * error, seconds=60)
    assert rate >= 0.9 * (cores + 1 / gpu_seconds)


@pytest.mark.parametrize("gpu_seconds", [3, 0.3])
def test_lone_jobs_take_the_quicker_side_and_lose_little_to_probes(gpu_seconds):
    assert simulate(8, 1, gpu_seconds)[0] >= 0.975 / min(gpu_seconds, 1)


@pytest.mark.parametrize(("believed", "true", "share"), [(0.2, 3, 0), (1.3, 0.2, 1), (2, 0.2, 1)])
def test_real_timings_correct_a_bad_estimate(believed, true, share):
    assert simulate(8, 1, true, believed)[1] == pytest.approx(share, abs=0.1)


@pytest.mark.parametrize("clients", [1, 64])
def test_a_gpu_that_saves_no_host_time_is_left_alone(clients):
    assert simulate(2, clients, gpu_seconds=0.5, host=1.2)[1] < 0.06


def test_one_disturbed_job_does_not_cost_the_gpu_its_work():
    bench = Bench()
    assert [bench.run(seconds) for seconds in (0.3, 900, 0.3)] == [True] * 3


def test_an_incomplete_job_is_not_timed():
    bench = Bench()
    assert all(bench.run(900, is_complete=False) for _ in range(9))


def test_time_in_the_queue_does_not_count_against_the_gpu():
    bench = Bench(jobs=3)
    bench.router.cores = 8
    bench.assign()
    assert all(bench.run(2 * 0.3) for _ in range(9))


def test_a_long_queue_crowds_a_job_out():
    bench = Bench(jobs=4)
    bench.router.cores = 8
    found = [bench.assign() for _ in range(3)]
    assert [(each.on_gpu, each.was_crowded_out) for each in found[1:]] == [
        (True, False),
        (False, True),
    ]


def test_a_busy_server_does_not_probe():
    assert simulate(8, 2, gpu_seconds=3)[1] == 0


def test_a_prediction_goes_by_size_and_counts_the_transfers():
    def curve(small, large):
        return Curve([Measurement("", 0, Costs(*small)), Measurement("", 100, Costs(*large))])

    stage = StageReport(curves={"": curve((0, 2, 1), (10, 4, 1))})
    trials = TrialResults({"decode": stage, "resize": stage}, curve((0, 0, 0), (0, 10, 5)))
    assert trials.predict([Step("decode", "", 50, 999), Step("resize", "", 200, 0)], 0) == (
        25,
        9,
        2,
    )
    assert trials.predict([Step("resize", "", 100, 20)], input_bytes=100) == (10, 16, 7)


@pytest.mark.parametrize(
    ("cpus", "gibibytes", "stages", "workers"),
    [(16, 32, "auto", 16), (16, 2, "auto", 4), (4, 0, "auto", 1), (16, 32, "all", 2)],
)
def test_workers_follow_cores_and_memory(cpus, gibibytes, stages, workers, monkeypatch):
    monkeypatch.setattr(serve, "usable_cpus", lambda: cpus)
    monkeypatch.setattr("app.startup.count_devices", lambda: 1)
    settings = Settings(concurrency=cpus, memory_budget_bytes=gibibytes << 30, gpu_stages=stages)
    assert serve.suitable_workers(settings) == workers
