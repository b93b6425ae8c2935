"""Steer with nothing but pyzmq and msgpack: python steer.py tcp://127.0.0.1:5555 AZ EL."""

import sys

import msgpack
import zmq

address, az_deg, el_deg = sys.argv[1], float(sys.argv[2]), float(sys.argv[3])
with zmq.Context() as context, context.socket(zmq.REQ) as socket:
    socket.linger, socket.rcvtimeo = 0, 6000  # Milliseconds. A failed steer is answered in 5 s.
    socket.connect(address)
    beam = {"direction": {"az_deg": az_deg, "el_deg": el_deg}}
    socket.send(msgpack.packb({"op": "steer", "beam": beam}))
    reply = msgpack.unpackb(socket.recv())
if not reply["ok"]:
    sys.exit(reply["error"]["message"])
print(*reply["phase_codes"])
