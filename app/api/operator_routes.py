"""The routes GET /health, /ready and /metrics."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel, Field

from app import threads
from app.api import openapi
from app.api.service import Service
from app.errors import DrainingError, OutOfMemoryError, OverdueError
from app.scheduling.scheduler import Scheduler

probes = APIRouter(tags=["Operation"])
scrapes = APIRouter(tags=["Operation"])


class Timing(BaseModel):
    case: str
    gpu_ms: float
    host_ms: float
    cpu_ms: float


class Stage(BaseModel):
    verdict: str = Field(description="`equals the CPU`, or why it stays off the GPU.")
    timings: list[Timing]


class Health(BaseModel):
    status: str = Field(description="`ok`, `draining` or `device_lost`.")
    version: str
    backend: str
    backend_detail: str = Field(description="The device or the instruction set.")
    unavailable: dict[str, str] = Field(description="Why each faster backend is not in use.")
    sandbox: str = Field(description="What confines helpers, as in `seccomp+landlock`.")
    gpu_stages: dict[str, Stage] = Field(description="What start-up found. Empty with no GPU.")


class Readiness(BaseModel):
    status: str


@probes.head("/health", include_in_schema=False)
@probes.get(
    "/health", summary="Liveness, and the backend in use", responses={503: {"model": Health}}
)
async def health(request: Request, response: Response) -> Health:
    service: Service = request.app.state.service
    status = "draining" if service.scheduler.is_draining else "ok"
    if service.lacks_its_backend:
        status, response.status_code = "device_lost", 503
    return Health.model_validate({"status": status, **service.status()})


@probes.head("/ready", include_in_schema=False)
@probes.get("/ready", summary="Readiness", responses=openapi.problem_responses(503))
async def ready(request: Request) -> Readiness:
    scheduler: Scheduler = request.app.state.service.scheduler
    if scheduler.is_draining:
        raise DrainingError("This server is shutting down. Send requests to another.")
    if sum(ticket.is_overdue for ticket in scheduler.tickets) >= scheduler.concurrency:
        raise OverdueError("Every worker is held by work past its deadline. Try another server.")
    if scheduler.helpers.has_just_failed or not threads.can_start():
        raise OutOfMemoryError("No thread or process can start just now. Try another server.")
    return Readiness(status="ready")


@scrapes.get(
    "/metrics",
    summary="Prometheus metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}}, **openapi.problem_responses(401)},
)
async def metrics(request: Request) -> Response:
    service: Service = request.app.state.service
    service.record_state()
    try:  # This runs on a thread, as it may read many workers' files.
        text = await run_in_threadpool(service.metrics.exposition)
    except RuntimeError:  # No thread can start.
        text = service.metrics.exposition()
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
