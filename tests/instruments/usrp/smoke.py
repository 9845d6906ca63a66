"""Run the driver against UHD's simulator, and save what happened for the test to judge."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from instruments.radio import RadioError, Tuning
from instruments.usrp import Usrp
from testbed.errors import InputError
from tests.instruments.usrp.namespace import bring_up_loopback

ARGS = "type=e3xx,addr=127.0.0.1,mgmt_addr=127.0.0.1"
TUNING = Tuning(2.4e9, 1e6)
CAPTURES = 3


def refusal(action):
    try:
        action()
    except InputError as error:
        return str(error)
    return None


def exercise(folder):
    sent, facts, captures = np.load(folder / "sent.npy"), {}, {}
    with Usrp(ARGS) as radio:
        facts["identity"] = dataclasses.asdict(radio.identity)
        facts["refusals"] = {
            key: refusal(
                lambda k=key, v=value: radio.tune("rx", dataclasses.replace(TUNING, **{k: v}))
            )
            for key, value in (("carrier_hz", 10e9), ("antenna", "J1"), ("lo_source", "external"))
        }
        for direction in ("tx", "rx"):
            facts[direction] = dataclasses.asdict(radio.tune(direction, TUNING))
        facts["refusals"]["gain"] = refusal(lambda: radio.set_gain("rx", 200))
        radio.transmit(sent.astype(np.complex128).repeat(2)[::2])
        facts["gains_db"] = [radio.set_gain("tx", 10.4), radio.set_gain("rx", 30)]
        for number in range(CAPTURES):
            captures[f"capture_{number}"] = radio.receive(2 * len(sent) + 1000)
            radio.check_transmitter()
        radio.silence()
        facts["lowest_gain_db"] = radio._device.call("get_tx_gain", 0)
        radio.receive(10_000)  # The simulator's queue of samples empties.
        captures["silence"] = radio.receive(1000)
    # Opening again works only if the first session let go of the device.
    facts["refusals"]["clock"] = refusal(lambda: Usrp(ARGS, clock_source="external"))
    np.savez(folder / "captures.npz", **captures)
    (folder / "facts.json").write_text(json.dumps(facts))


def main(folder):
    bring_up_loopback()
    words = [sys.executable, "-m", "tests.instruments.usrp.simulator"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as simulator:
        try:
            if not simulator.stdout.readline():
                sys.exit("the simulator did not start")
            exercise(folder)
        except RadioError as fault:
            sys.exit(f"radio error: {fault}")
        finally:
            simulator.kill()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
