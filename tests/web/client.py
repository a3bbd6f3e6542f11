"""Requests to a map's server that the test has started."""

import json
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import quote, urlencode

from topostore import Store
from topostore.web.server import MapServer

ODD = "Mars/<img src=x>&\"'?#%2F {z}"


class Reply(NamedTuple):
    status: int
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Client(NamedTuple):
    store: Store
    port: int

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

    def get(self, path, method="GET", **headers):
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return Reply(response.status, response.read())

    def ask(self, name, answer, **query):
        reply = self.get(f"/api/terrains/{quote(name, safe='')}/{answer}?{urlencode(query)}")
        assert reply.status == 200, reply.body
        return reply.json


@contextmanager
def serving(store, **settings):
    server = MapServer(store.engine, port=0, **settings)
    server.start()
    try:
        yield Client(store, server.port)
    finally:
        server.stop()
