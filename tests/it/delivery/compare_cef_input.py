"""Reads CEF lines with two independent parsers, which must find what sealspool made of each line."""

import json
import sys

import cefp
import pyvrl


def main(path: str) -> None:
    with open(path, encoding="utf-8") as file:
        entries = json.load(file)
    vrl = pyvrl.Transform(". = parse_cef!(.line)")
    for entry in entries:
        line, metadata = entry["raw"], entry["metadata"]
        ours = {
            "suser": entry["actor"]["id"],
            "src": entry["actor"]["ipAddress"],
            "duser": entry["resource"]["id"],
            "msg": entry["description"],
            "cs1": metadata["note"],
            "fname": metadata["fname"],
        }
        exact, vector = cefp.parse(line), vrl.remap({"line": line})
        assert exact["name"] == vector["name"] == metadata["name"], line
        for fields in exact["extension"], vector:
            assert {key: fields[key] for key in ours} == ours, (fields, line)
    print(len(entries), "agree")


main(sys.argv[1])
