"""The policy that shares jobs between the cores and a GPU, on a virtual clock."""

import pytest

from app.commands import serve
from app.settings import Settings
from kernels.dispatch.balancing import THREADS_FOR_A_GPU, Balancer

STEP = 0.01


def simulate(cores, clients, gpu_seconds, believed=None, seconds=400):
    """A job takes one second of a core. Gives the jobs a second, and the GPU's share of them."""
    now = cpu_time = 0.0
    balancer = Balancer(lambda: now, lambda: cpu_time)
    on_cpu, on_gpu, done, waiting = [], [], [], clients
    balancer.cores, balancer.load = cores, lambda: (len(on_cpu) + len(on_gpu) + 1, waiting)
    while now < seconds:
        while waiting and len(on_cpu) + len(on_gpu) < cores + THREADS_FOR_A_GPU:
            waiting, cpu_time = waiting - 1, 0.0
            assignment = balancer.book("job", 1, believed or gpu_seconds)
            (on_gpu if assignment.on_gpu else on_cpu).append(
                [assignment, gpu_seconds if assignment.on_gpu else 1]
            )
        now, cpu_time = now + STEP, 1.0
        for jobs, active, speed in (
            (on_gpu, 1, 1),
            (on_cpu, 99, min(1, cores / max(len(on_cpu), 1))),
        ):
            for job in jobs[:active]:
                job[1] -= STEP * speed
                if job[1] < 1e-9:
                    jobs.remove(job)
                    balancer.end(job[0])
                    done.append(job[0].on_gpu)
                    waiting += 1
    return len(done) / seconds, sum(done) / len(done)


@pytest.mark.parametrize("cores", [1, 2, 16])
@pytest.mark.parametrize("gpu_seconds", [4, 1, 0.2, 0.05])
@pytest.mark.parametrize("error", [1, 0.2, 3])
def test_under_load_the_gpu_adds_to_the_cores(cores, gpu_seconds, error):
    rate, _ = simulate(cores, 64, gpu_seconds, gpu_seconds * error, seconds=60)
    assert rate >= 0.9 * (cores + 1 / gpu_seconds)


@pytest.mark.parametrize(("gpu_seconds", "share"), [(3, 0), (0.3, 1)])
def test_a_lone_job_takes_the_quicker(gpu_seconds, share):
    assert simulate(8, 1, gpu_seconds)[1] == share


@pytest.mark.parametrize(("believed", "true", "share"), [(0.2, 3, 0), (1.3, 0.2, 1)])
def test_real_timings_correct_the_race(believed, true, share):
    assert simulate(8, 1, true, believed)[1] == pytest.approx(share, abs=0.1)


@pytest.mark.parametrize(
    ("cpus", "gibibytes", "gpus", "workers"),
    [(16, 32, 0, 16), (16, 2, 0, 4), (4, 0, 0, 1), (16, 32, 1, 2)],
)
def test_workers_follow_cores_memory_and_gpus(cpus, gibibytes, gpus, workers, monkeypatch):
    monkeypatch.setattr(serve, "usable_cpus", lambda: cpus)
    settings = Settings(concurrency=cpus, memory_budget_bytes=gibibytes << 30)
    assert serve.suitable_workers(settings, gpus) == workers
