"""The writes that a response makes on its connection."""

from unittest.mock import Mock

import pytest

from app.server.transport import ResponseTransport

GO_ON, HEAD = b"HTTP/1.1 100 Continue\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n"


@pytest.mark.parametrize(
    ("method", "given", "written"),
    [
        ("POST", [HEAD, b"a", b"b"], [HEAD + b"a", b"b"]),
        ("POST", [GO_ON, HEAD, b"a"], [GO_ON, HEAD + b"a"]),
        ("HEAD", [HEAD], [HEAD]),
    ],
)
def test_the_head_of_an_answer_to_an_upload_waits_for_its_body(method, given, written):
    connection, cycle = Mock(), Mock(scope={"method": method})
    transport = ResponseTransport(connection, cycle, 1)
    for data in given:
        transport.write(data)
    assert [call.args[0] for call in connection.write.call_args_list] == written
