"""Writes tests/golden from R. Run it with `tox -e golden`."""

import json
import sys

from tests.reference.families import FAMILIES, GOLDEN
from tests.support import r_bridge

if __name__ == "__main__":
    for name in sys.argv[1:] or FAMILIES:
        numbers, text = FAMILIES[name].run("from_r")
        numbers.to_csv(GOLDEN / f"{name}.csv", float_format="%.17g", lineterminator="\n")
        if text:
            (GOLDEN / f"{name}.txt").write_text(text, encoding="utf-8")
        print(f"{name}: {len(FAMILIES[name].cases)} cases, {len(numbers)} numbers")
    (GOLDEN / "versions.json").write_text(json.dumps(r_bridge.versions(), indent=2) + "\n")
