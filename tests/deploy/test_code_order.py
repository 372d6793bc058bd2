"""The list by which a release build's code is ordered still fits the code."""

import re

from testkit import ROOT, binary, program, run


def test_most_listed_functions_still_exist():
    # Only atgate's own, since a debug build instantiates a library's differently.
    order = (ROOT / "crates/atgate/code-order.txt").read_text()
    listed = set(re.findall(r"^(_ZN\d+atgate\S+17h)\*$", order, re.MULTILINE))
    present = set(re.findall(r" (_ZN\d+atgate\S+17h)[0-9a-f]{16}E", run([program("nm"), binary()]).stdout))
    assert len(listed) > 100
    assert len(listed & present) > 0.9 * len(listed), (
        "run `make code-order`, or the release takes more memory"
    )
