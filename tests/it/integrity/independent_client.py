"""Checks a proof of ours, and plays a log against our witness, with the aics packages. Run in the site's folder."""

import base64
import json
import sys
import time
from pathlib import Path

from aics_tlog import checkpoint, note, tree
from aics_witness.feeder import WitnessClient, WitnessRejected
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

trust, entry = (json.loads(Path(name).read_text()) for name in ("trust.json", "entry.json"))
head, signed = Path("proof").read_text().split("\n\n", 1)
header, *lines = [line for line in head.splitlines() if not line.startswith("extra ")]
assert header == "c2sp.org/tlog-proof@v1" and lines[0] == f"index {entry['blockNumber']}"
stated, parsed = checkpoint.checkpoint_from_note(signed)
assert checkpoint.verify_checkpoint(parsed, note.parse_vkey(trust["identityKey"]), expected_origin=trust["origin"]).ok
leaf, path = bytes.fromhex(entry["entryHash"].removeprefix("sha256:")), [base64.b64decode(it) for it in lines[1:]]
assert tree.verify_inclusion(leaf, entry["blockNumber"], stated.size, path, stated.root)
assert not tree.verify_inclusion(leaf, entry["blockNumber"] + 1, stated.size, path, stated.root)

ORIGIN, KEY = "example.com/another-log", Ed25519PrivateKey.generate()


def submit(leaves, key=KEY):
    """A new client each time, so that it has to learn the witness's size. It checks the cosignature itself."""
    log = tree.MerkleTree(leaves)
    signed = checkpoint.sign_checkpoint(checkpoint.Checkpoint(ORIGIN, log.size, log.root()), key, ORIGIN)
    try:
        with WitnessClient(sys.argv[1], Path("witness/witness.vkey").read_text().strip()) as client:
            client.submit(signed.serialise(), lambda old, new: log.consistency_proof(old, new) if old else [])
    except WitnessRejected as refusal:
        return refusal.status
    return 200


honest = [bytes([number]) for number in range(30)]
assert submit(honest[:5]) == 404
public = note.format_vkey(note.vkey_from_ed25519(ORIGIN, KEY.public_key()))
Path("trusted/other.json").write_text(json.dumps({**trust, "origin": ORIGIN, "identityKey": public}))
for _ in range(100):  # The witness reads its folder again only now and then.
    if submit(honest[:5]) != 404:
        break
    time.sleep(0.2)
assert [submit(honest[:size]) for size in (5, 5, 13, 16)] == [200] * 4
assert submit(honest, Ed25519PrivateKey.generate()) == 403
assert submit([b"forged", *honest[1:]]) == 422
assert submit(honest) == 200
print("all as specified")
