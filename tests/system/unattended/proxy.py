"""A loopback proxy between two services that drops, delays, repeats and reorders messages."""

import http.client
import itertools
import random
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

HOST = "127.0.0.1"
FAULTS = ("dropped", "answer dropped", "delayed", "repeated", "reordered")


@dataclass(frozen=True)
class Message:
    method: str
    path: str
    headers: dict
    body: bytes


class Proxy:
    """While `faulty`, each new push draws its fate from a shuffled deck that holds every fault.

    Fetches and resends are only dropped now and then. A fault that needs the receiver counts in
    `happened` only if the receiver answered.
    """

    def __init__(self, ports, seed, longest_delay):
        self.faulty = False
        self.hurried = False
        """Whether to draw only from the faults that have yet to happen."""
        self.happened = Counter()
        self.bodies = []
        """Of every request, and of every answer that was a success."""
        self.delivering = threading.Event()
        self._ports, self._longest_delay = ports, longest_delay
        self._random = random.Random(seed)
        self._deck = _deck(random.Random(seed))
        self._lock = threading.Lock()
        self._seen = set()
        self._held = {}
        self._to_repeat = []

    def carry(self, message):
        """The receiver's status and body, or None to hang up on the sender."""
        self.bodies.append(message.body)
        push = message.headers.get("webhook-id")
        fate = self._fate(push, message)
        if fate in ("dropped", "reordered", "lost"):
            self.happened["dropped"] += fate == "dropped"
            return None
        if fate == "delayed":
            time.sleep(self._random.uniform(0.2, 1) * self._longest_delay)
        if (answer := self._deliver(message)) is None:
            return None
        if fate in ("delayed", "answer dropped"):
            self.happened[fate] += 1
        if fate not in (None, "resent"):
            self._deliver_overtaken(message if fate == "repeated" else None)
        return None if fate == "answer dropped" else answer

    def _fate(self, push, message):
        with self._lock:
            if not self.faulty:
                return None
            if push in self._held:
                return "lost"
            if push is None or push in self._seen:
                return "lost" if self._random.random() < 0.15 else "resent"
            self._seen.add(push)
            wanted = ["passed", *(fault for fault in FAULTS if not self.happened[fault])]
            fate = self._random.choice(wanted) if self.hurried else next(self._deck)
            if fate == "reordered":
                # Its resends are lost too, or they would put it back in order.
                self._held[push] = message
            return fate

    def _deliver_overtaken(self, to_repeat):
        """After a newer push: those that were held back, and copies of older ones."""
        with self._lock:
            late = [("reordered", message) for message in self._held.values()]
            late += [("repeated", message) for message in self._to_repeat]
            self._held, self._to_repeat = {}, [to_repeat] if to_repeat else []
        for fault, message in late + [("repeated", to_repeat)] * bool(to_repeat):
            self.happened[fault] += self._deliver(message) is not None

    def _deliver(self, message):
        """To any replica that listens."""
        for port in self._random.sample(self._ports, len(self._ports)):
            with (
                closing(http.client.HTTPConnection(HOST, port, timeout=120)) as receiver,
                suppress(OSError, http.client.HTTPException),
            ):
                receiver.request(message.method, message.path, message.body, message.headers)
                if message.body:
                    self.delivering.set()
                answer = receiver.getresponse()
                body = answer.read()
                if answer.status == 200:
                    self.bodies.append(body)
                return answer.status, body
        return None


def _deck(shuffler):
    cards = [*FAULTS, *["passed"] * 2 * len(FAULTS)]
    return itertools.chain.from_iterable(
        shuffler.sample(cards, len(cards)) for _ in itertools.count()
    )


@contextmanager
def listening(proxy):
    """Yields the URL that stands for the proxy's receiver."""

    class Handler(BaseHTTPRequestHandler):
        def relay(self):
            length = int(self.headers.get("content-length", 0))
            headers = {name.lower(): value for name, value in self.headers.items()}
            with suppress(OSError):  # The sender may be killed at any point.
                if len(body := self.rfile.read(length)) < length:
                    return
                if answer := proxy.carry(Message(self.command, self.path, headers, body)):
                    self.send_response(answer[0])
                    self.send_header("content-length", str(len(answer[1])))
                    self.end_headers()
                    self.wfile.write(answer[1])

        do_GET = do_POST = relay

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://{HOST}:{server.server_port}"
        finally:
            server.shutdown()
