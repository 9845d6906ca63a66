"""These only read text. Nothing here reaches UHD or a socket."""

import pytest

from instruments.usrp import check_arguments
from instruments.usrp.arguments import opening_lo_hz
from testbed.errors import InputError


@pytest.mark.parametrize(
    "args",
    [
        "type=b200,serial=31A2B3C",
        " type = b200 , name = left bench ,",
        "addr=192.0.2.2",
        "type=x300,addr=192.0.2.2,second_addr=192.0.2.3,master_clock_rate=184.32e6",
        "type=n3xx,mgmt_addr=radio.example,use_dpdk",
        "resource=RIO0",
    ],
)
def test_arguments_that_name_one_radio_are_accepted(args):
    assert len(check_arguments(args)) == len(args.strip(" ,").split(","))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("", "search the network"),
        (" , ", "search the network"),
        ("serial=31A2B3C", "search the network"),
        ("type=x300,serial=31A2B3C", "search the network"),
        ("type=n3xx", "search the network"),
        ("mgmt_addr=192.0.2.2", "search the network"),
        ("type=x300,mgmt_addr=192.0.2.2", "search the network"),
        ("second_addr=192.0.2.2", "search the network"),
        ("type=b200", "finds first"),
        ("type=b200,serial=", "empty"),
        ("type=b210,serial=31A2B3C", "type=b200"),
        ("type=sim,addr=127.0.0.1", "none of"),
        ("addr=", "one host"),
        ("addr=192.0.2.255", "one host"),
        ("addr=255.255.255.255", "one host"),
        ("addr=0xffffffff", "one host"),
        ("addr=0.0.0.0", "one host"),
        ("addr=233.252.0.1", "one host"),
        ("addr=192.0.2.999", "one host"),
        ("addr=192.0.2.2 192.0.2.3", "one host"),
        ("addr=192.0.2.2,mgmt_addr=192.0.2.255", "one host"),
        ("addr=192.0.2.2,serial1=31A2B3C", "several devices"),
        ("type=b200,serial=1,type=x300", "twice"),
        ("ADDR=192.0.2.2", "lower-case"),
        ("192.0.2.2", "key=value"),
        ("type=b200,serial=1\0", "key=value"),
        (None, "text"),
    ],
)
def test_arguments_that_would_search_or_pick_are_refused(args, message):
    with pytest.raises(InputError, match=message):
        check_arguments(args)


@pytest.mark.parametrize(
    ("args", "expected_hz"),
    [
        ("addr=127.0.0.1,rx_lo_source=external", 5e9),
        ("type=n3xx,mgmt_addr=127.0.0.1,tx_lo_source=external", 5e9),
        ("type=n3xx,addr=127.0.0.1,rx_lo_source=internal", None),
        ("type=x300,addr=127.0.0.1,rx_lo_source=external", None),
        ("type=b200,serial=A", None),
    ],
)
def test_only_an_n310_on_an_external_lo_needs_one_as_it_opens(args, expected_hz):
    assert opening_lo_hz(args) == expected_hz
