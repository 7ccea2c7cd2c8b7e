"""An S3 server on loopback that can fail on request. Use it as ``pytest_plugins``."""

import os
import socket
import threading
import uuid

import pytest
from moto.server import create_backend_app
from s3fs import S3FileSystem
from werkzeug.serving import WSGIRequestHandler, make_server


class Quiet(WSGIRequestHandler):
    def log(self, *message):
        """A line for each request would bury the output of a failed test."""


class S3Server:
    def __init__(self):
        self.port, self._server = 0, None
        self.loses_reply = None
        """A function of a request's method and path. The next request it picks gets no answer."""
        self._moto, self._one_at_a_time = create_backend_app("s3"), threading.Lock()

    def __call__(self, request, start_response):
        with self._one_at_a_time:  # As on S3, a conditional write is then one step.
            reply = self._moto(request, start_response)
            if self.loses_reply and self.loses_reply(
                request["REQUEST_METHOD"], request["PATH_INFO"]
            ):
                self.loses_reply = None
                request["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        return reply

    def start(self):
        if self._server is None:
            self._server = make_server("127.0.0.1", self.port, self, True, request_handler=Quiet)
            self.port = self._server.port
            self._thread = threading.Thread(target=self._server.serve_forever, args=(0.01,))
            self._thread.start()

    def stop(self):
        if self._server is not None:
            self._server.shutdown()
            self._thread.join()
            self._server = None

    @property
    def environment(self):
        """With these set, an s3:// URL means this server, and no other host is asked anything."""
        return {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_SESSION_TOKEN": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_MAX_ATTEMPTS": "1",
            "NO_PROXY": "127.0.0.1",
        }


@pytest.fixture(scope="session")
def s3():
    server = S3Server()
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in server.environment.items():
            patch.setenv(name, value)
        yield server
    server.stop()


@pytest.fixture
def bucket(s3):
    """The URL of an empty bucket."""
    name = uuid.uuid4().hex
    S3FileSystem().mkdir(name)
    yield f"s3://{name}"
    s3.loses_reply = None
    s3.start()


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    """Where a store can go."""
    folder = request.getfixturevalue("bucket") if request.param == "s3" else tmp_path.as_posix()
    return f"{folder}/store"
