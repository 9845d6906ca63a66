"""Serve UHD's own simulated E320, with its transmitter wired to its receiver.

Debian ships the simulator (`usrp_mpm`) without its launcher, and some of what it imports does not
build on a current Python. The first line of output says that it is ready.
"""

import importlib.machinery
import importlib.util
import sys
import time
import types
from pathlib import Path

from tests.instruments.usrp.namespace import require_isolation

_IDLE_PACKET_S = 0.005


def find_simulator():
    """Return the import spec of `usrp_mpm`, which lies beside the `uhd` package, or None."""
    folder = Path(importlib.util.find_spec("uhd").origin).resolve().parents[1]
    return importlib.machinery.PathFinder.find_spec("usrp_mpm", [str(folder)])


class Cable:
    """The simulator's sample sink and source. What is sent while nobody listens is lost."""

    def __init__(self):
        self.sending = False
        self.queue = None

    def accept_packet(self, packet):
        self.sending = not packet.get_header().eob
        if self.queue is None:
            time.sleep(_IDLE_PACKET_S)
        else:
            self.queue += bytes(packet.get_payload_bytes())

    def listen(self):
        self.queue = bytearray()
        return self

    def fill_packet(self, packet, size):
        while self.sending and len(self.queue) < size:
            time.sleep(0.001)
        packet.set_payload_bytes(bytes(self.queue[:size]).ljust(size, b"\0"))
        del self.queue[:size]
        return packet

    def close(self):
        self.queue = None


class RpcServer:
    """As much of msgpack-RPC as UHD speaks, in place of the mprpc package."""

    client_host, client_port = "127.0.0.1", 0

    def __init__(self, **options):
        pass

    def __call__(self, connection, address):
        import msgpack

        requests = msgpack.Unpacker(raw=False)
        while data := connection.recv(65536):
            requests.feed(data)
            for _, number, name, arguments in requests:
                try:
                    error, result = None, getattr(self, name)(*arguments)
                except Exception as failure:
                    error, result = repr(failure), None
                if name == "get_device_info":  # UHD cannot read the one that is None.
                    result = {key: str(value) for key, value in result.items()}
                connection.sendall(msgpack.packb([1, number, error, result]))


def import_simulator():
    stubs = {
        "mprpc": {"RPCServer": RpcServer},
        "systemd": {"daemon": None, "journal": None},
        "usrp_mpm.sys_utils.uio": {"UIO": None, "open_uio": None},
    }
    for name, members in stubs.items():
        sys.modules[name] = types.ModuleType(name)
        vars(sys.modules[name]).update(members)
    spec = find_simulator()
    sys.modules["usrp_mpm"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["usrp_mpm"])


def allow_many_captures():
    """The stock simulator dies on a second stream command, and on a stop with nothing running."""
    from usrp_mpm.simulator.chdr_stream import ChdrOutputStream
    from usrp_mpm.simulator.stream_endpoint_node import StreamEndpointNode

    stock_begin = StreamEndpointNode.begin_output

    def end_output(node):
        if node.output_stream:
            node.output_stream.finish()

    def begin_output(node, spec):
        stream = node.output_stream
        if stream is None or node.downstream_capacity:  # A new streamer.
            node.output_stream = None
            stock_begin(node, spec)
            return
        # The same object carries on, and with it the sequence number and the flow counters.
        stream.finish()
        stream.thread.join()
        stream.stop, stream.sample_source = False, node.source_gen()
        stream.thread = type(stream.thread)(target=stream._tx_worker, daemon=True)
        stream.thread.start()

    def queue_packet(stream, packet):  # Its queue of acknowledgements overflows otherwise.
        stream._update_recv(packet.get_payload_strs())
        if stream.strs_queue.empty():
            stream.strs_queue.put_nowait(packet)

    StreamEndpointNode.begin_output, StreamEndpointNode.end_output = begin_output, end_output
    ChdrOutputStream.queue_packet = queue_packet


def bind_to_loopback():
    """Must follow gevent's patching, which replaces the socket class."""
    import socket

    stock_bind = socket.socket.bind

    def bind(self, address):
        everywhere = self.family == socket.AF_INET and address[0] == "0.0.0.0"
        return stock_bind(self, ("127.0.0.1", address[1]) if everywhere else address)

    socket.socket.bind = bind


def main():
    require_isolation()
    from gevent import monkey, server, spawn

    monkey.patch_all()
    import_simulator()
    bind_to_loopback()
    allow_many_captures()
    from usrp_mpm import discovery, mpmlog, mpmtypes, periph_manager, rpc_server
    from usrp_mpm.simulator.config import Config
    from usrp_mpm.sys_utils import net, watchdog

    mpmlog.get_main_logger(use_console=True, use_journal=False).setLevel("ERROR")
    net.get_local_ip_addrs = lambda *_, **__: {"127.0.0.1"}
    watchdog.has_watchdog = lambda: False
    periph_manager.periph_manager.get_time_source = lambda self: "internal"  # Real ones have it.
    cable, config = Cable(), Config.default()
    config.source_gen, config.sink_gen = cable.listen, lambda: cable
    Config.default = lambda: config
    state = mpmtypes.SharedState()
    handler = rpc_server.MPMServer(state, {"rpc_timeout_interval": 600})
    spawn(discovery._discovery_process, state, "0.0.0.0")
    listener = server.StreamServer(("127.0.0.1", mpmtypes.MPM_RPC_PORT), handler)
    listener.start()
    time.sleep(0.01)  # Lets the other listeners bind.
    print("ready", flush=True)
    listener.serve_forever()


if __name__ == "__main__":
    main()
