#!/usr/bin/env python3
"""Answers each line on a connection once it is fsynced, and does nothing else: a peer that shows the disk's share of RELP's delay.

usage: bare_relp.py PORT
"""

import os
import socket
import sys

with socket.create_server(("127.0.0.1", int(sys.argv[1]))) as server, open("out", "ab", buffering=0) as out:
    while True:
        with server.accept()[0] as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if connection.recv(4096):
                connection.sendall(b"1 rsp 6 200 OK\n")
            while block := connection.recv(1 << 16):
                out.write(block)
                os.fdatasync(out.fileno())
                connection.sendall(b"0 rsp 6 200 OK\n" * block.count(b"\n"))
