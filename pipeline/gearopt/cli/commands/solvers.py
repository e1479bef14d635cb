import argparse
import json
from dataclasses import asdict

from gearopt.cli import flags


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from gearopt.smt.backends import survey

    listings = survey()
    if args.json:
        print(json.dumps({"format": 1, "solvers": [asdict(listing) for listing in listings]}, indent=2))
        return 0
    for listing in listings:
        if listing.present:
            print(f"{listing.name:<9}present  {listing.version or 'version unknown'}")
        else:
            print(f"{listing.name:<9}missing  to get it: {listing.how_to_get}")
    return 0
