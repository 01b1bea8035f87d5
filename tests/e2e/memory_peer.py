"""A domain on generated stubs that agrees on shared memory by hand, as docs/protocol.md says, and may misuse it."""

import mmap
import os
import queue
import secrets
import socket
import struct

import grpc

from devsbridge.v1 import simulation_service_pb2 as wire
from devsbridge.v1 import simulation_service_pb2_grpc as service

SLOT_BYTES = 512 << 10
NUMBER, LENGTH, CONTENTS = 128, 136, 152


class MemoryPeer:
    def __init__(self, broker, session, domain):
        name, secret = secrets.token_hex(16), secrets.token_hex(16)
        offer = f"{name} {secret} {broker.address.rpartition(':')[2]}"
        headers = [("authorization", f"Bearer {broker.token}"), ("devsbridge-shared-memory-1", offer)]
        self._requests = queue.SimpleQueue()
        self._channel = grpc.insecure_channel(broker.address)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(f"\0devsbridge shared memory {name}")
            listener.listen()
            listener.settimeout(60)
            self.send(wire.JoinRequest(hello=wire.Hello(session_id=session, domain=domain)))
            stub = service.SimulationServiceStub(self._channel)
            self.responses = stub.Join(iter(self._requests.get, None), metadata=headers, timeout=60)
            assert next(self.responses).HasField("setup")
            with listener.accept()[0] as connection:
                echoed, (self.file, self.own_bell, self.broker_bell), _, _ = socket.recv_fds(connection, 32, 3)
        assert echoed == secret.encode()
        self.memory = mmap.mmap(self.file, 2 * SLOT_BYTES)

    def send(self, request):
        """By gRPC."""
        self._requests.put(request)

    def write(self, number, contents, length=None):
        """Through the memory."""
        self.memory[CONTENTS : CONTENTS + len(contents)] = contents
        struct.pack_into("Q", self.memory, LENGTH, len(contents) if length is None else length)
        struct.pack_into("Q", self.memory, NUMBER, number)
        os.eventfd_write(self.broker_bell, 1)

    def last_message(self):
        """The number and the message in the broker's slot."""
        number, length = struct.unpack_from("QQ", self.memory, SLOT_BYTES + NUMBER)
        return number, wire.JoinResponse.FromString(self.memory[SLOT_BYTES + CONTENTS :][:length])

    def close(self):
        self._requests.put(None)
        self._channel.close()
        self.memory.close()
        for descriptor in (self.file, self.own_bell, self.broker_bell):
            os.close(descriptor)
