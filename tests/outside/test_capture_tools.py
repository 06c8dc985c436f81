"""What nfdump and tshark print for a capture made here reads with no option."""

import os
import socket
import struct
import subprocess
from datetime import UTC, datetime

import pytest

V4 = [(1710403205 + 20 * n, f"10.7.0.{4 + n % 2}", "198.51.100.9") for n in range(6)]
BOTH = [*V4, (1710403405, "2001:db8::1", "2001:db8:aaaa:bbbb:cccc:dddd:eeee:2")]
FIELDS = "-e ip.src -e ip.dst -e ipv6.src -e ipv6.dst"


def capture(packets):
    content = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    for number, (time, src, dst) in enumerate(packets):
        family = socket.AF_INET6 if ":" in src else socket.AF_INET
        if family == socket.AF_INET6:
            header = struct.pack(">HIHBB", 0x86DD, 6 << 28, 12, 17, 64)
        else:
            header = struct.pack(">HBBHHHBBH", 0x0800, 0x45, 0, 32, number, 0, 64, 17, 0)
        addresses = socket.inet_pton(family, src) + socket.inet_pton(family, dst)
        frame = b"\2\0\0\0\0\1\2\0\0\0\0\2" + header + addresses
        frame += struct.pack(">HHHH", 40000 + number, 9999, 12, 0) + b"ping"
        content += struct.pack("<IIII", time, 0, len(frame), len(frame)) + frame
    return content


def printed(folder, packets, command, zone="UTC"):
    (folder / "c.pcap").write_bytes(capture(packets))
    script = f"mkdir flows && nfpcapd -r c.pcap -w flows >&2 && {command} > out"
    subprocess.run(["sh", "-c", script], cwd=folder, env=os.environ | {"TZ": zone}, check=True, capture_output=True)


def assert_reads_as(perennial, packets):
    rows = perennial("--format", "csv", "-c", "SELECT ts, src, dst FROM read_edges('out') ORDER BY ts").stdout
    expected = [f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S},{src},{dst}" for time, src, dst in packets]
    assert rows.splitlines()[1:] == expected


@pytest.mark.parametrize(
    ("flags", "packets"),
    [
        ("-o csv", BOTH),
        ("-o json", BOTH),
        ("-o line", V4),
        ("-o line -q", V4),
        ("-o line -6", BOTH),
        ("-o long -6", BOTH),
        ("-o extended", V4),
        ("-o 'fmt:%ts,%sa,%da,%dp'", V4),
        ("-o 'fmt:%ts %te %sap %dap %byt'", V4),
    ],
)
def test_nfdump(perennial, tmp_path, flags, packets):
    printed(tmp_path, packets, f"nfdump -R flows {flags}")
    assert_reads_as(perennial, packets)


def test_what_nfdump_shortens_is_refused(perennial, tmp_path):
    printed(tmp_path, BOTH, "nfdump -R flows -o line")
    assert "print with -6" in perennial("-c", "FROM read_edges('out')", check=False).stderr


@pytest.mark.parametrize(
    ("flags", "packets"),
    [
        ("-t e", BOTH),
        ("-t ud -T tabs", BOTH),
        ("-T json", BOTH),
        ("-T ek", BOTH),
        (f"-T json -e frame.time_epoch {FIELDS}", BOTH),
        (f"-T ek -e frame.time_epoch {FIELDS}", BOTH),
        (f"-T fields -E header=y -e frame.time {FIELDS}", BOTH),
        (f"-T fields -E header=y -E separator=, -e frame.time {FIELDS}", BOTH),
        (f"-T fields -E header=y -E separator=, -E quote=d -e frame.time {FIELDS}", BOTH),
        ("-T fields -E header=y -e frame.time_epoch -e _ws.col.Source -e _ws.col.Destination", BOTH),
        ("-T fields -e frame.time -e ip.src -e ip.dst", V4),
    ],
)
def test_tshark(perennial, tmp_path, flags, packets):
    printed(tmp_path, packets, f"tshark -n -r c.pcap {flags}", zone="Europe/Berlin")
    assert_reads_as(perennial, packets)
