"""Hosts in network namespaces of their own, joined by a switch that has one too. The machine's network is untouched."""

import ctypes
import subprocess
import uuid

_CLONE_NEWNET = 0x40000000


class Network:
    def __init__(self):
        self._prefix = f"devsbridge-{uuid.uuid4().hex[:8]}"
        self._made = []

    def build(self, *hosts):
        """Raises `CalledProcessError` without the privilege, and `FileNotFoundError` without `ip`."""
        # From a range that is set aside for documentation.
        self.addresses = {host: f"192.0.2.{number}" for number, host in enumerate(hosts, 1)}
        for host in ("switch", *hosts):
            _ip("netns", "add", self._name(host))
            self._made.append(host)
        self._configure("switch", "link add name switch up type bridge")
        for host, address in self.addresses.items():
            self._configure("switch", f"link add name {host} up type veth peer name eth0 netns {self._name(host)}")
            self.plug(host)
            for command in (f"address add {address}/24 dev eth0", "link set dev eth0 up", "link set dev lo up"):
                self._configure(host, command)

    def unplug(self, host):
        """Its link stays up, so packets vanish and neither side is told."""
        self._configure("switch", f"link set dev {host} nomaster")

    def plug(self, host):
        self._configure("switch", f"link set dev {host} master switch")

    def on(self, host):
        """What a command must start with to run on the host."""
        return ("ip", "netns", "exec", self._name(host))

    def enter(self, host):
        """Moves the calling thread to the host."""
        with open(f"/run/netns/{self._name(host)}") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), f"cannot enter the namespace of {host}")

    def close(self):
        for host in self._made:
            _ip("netns", "delete", self._name(host))

    def _name(self, host):
        return f"{self._prefix}-{host}"

    def _configure(self, host, command):
        _ip("-netns", self._name(host), *command.split())


def _ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True)
