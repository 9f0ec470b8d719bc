"""Watches and pokes a real server."""

import json
import socket
import time
from contextlib import contextmanager, suppress
from http.client import HTTPResponse

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def events(server, name):
    lines = server.log.read_text().split("\n")[:-1]
    records = (json.loads(line) for line in lines if line.startswith("{"))
    return [record for record in records if record["event"] == name]


def ask(server, path, content=None, **options):
    """One request on a connection of its own: a GET, or with content, a POST."""
    method = "GET" if content is None else "POST"
    options = {"timeout": 60, "trust_env": False, "verify": False} | options
    return httpx.request(method, server.url + path, content=content, **options)


def metric(server, name, **labels):
    families = text_string_to_metric_families(ask(server, "/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == f"fourtap_{name}" and labels.items() <= sample.labels.items()
    )


def await_metric(server, name, value, **labels):
    wait_until(lambda: metric(server, name, **labels) == value)


def assert_problem(response, status, code, mention=""):
    assert response.status_code == status, response.content[:300]
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert (problem["status"], problem["code"]) == (status, code)
    assert mention in problem["detail"]
    assert problem["request_id"] == response.headers["x-request-id"]


@contextmanager
def begun(server, path, body=b"", length=None, headers=""):
    """A socket on which a POST's head and `body` have been sent, and nothing has been read."""
    with socket.socket() as connection:
        connection.settimeout(30)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        connection.connect(("127.0.0.1", server.port))
        size = len(body) if length is None else length
        head = f"POST {path} HTTP/1.1\r\nHost: test\r\nContent-Length: {size}\r\n{headers}\r\n"
        connection.sendall(head.encode() + body)
        yield connection


def answer(connection):
    with HTTPResponse(connection) as response:
        response.begin()
        return httpx.Response(
            response.status, headers=response.getheaders(), content=response.read()
        )
