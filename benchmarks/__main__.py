"""Run the named groups, or all of them, and rewrite docs/performance.md."""

import argparse
import importlib
import os

from benchmarks import report

GROUPS = ("bids", "offers", "ac", "clearing", "congested", "security", "interval", "study")
GROUPS += ("envelopes", "openadr", "day", "reserves", "commit")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups).difference(GROUPS):
        parser.error(f"no group {', '.join(sorted(unknown))}; choose from {', '.join(GROUPS)}")
    # As in the services' workers. NumPy reads these once, when a group first imports it.
    for setting in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(setting, "1")
    for group in groups:
        rows = []
        for row in importlib.import_module(f"benchmarks.{group}").run():
            print(report.line(row), flush=True)
            rows.append(row)
        report.save(group, rows)
        report.write_page()


if __name__ == "__main__":
    main()
