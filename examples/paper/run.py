"""Run the examples of Ozen and Bal's paper, and draw DgPC beside Hermite PC and the truth."""

import argparse
from pathlib import Path

from comparisons import COMPARISONS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=COMPARISONS, default=list(COMPARISONS))
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "output")
    options = parser.parse_args()

    options.output.mkdir(parents=True, exist_ok=True)
    for example in options.only:
        for name, result in COMPARISONS[example]():
            path = options.output / name
            if isinstance(result, str):
                path.write_text(result, "utf-8")
                print(f"\n{result}")
            else:
                result.savefig(path, dpi=100)
            print(f"Wrote {path}", flush=True)


if __name__ == "__main__":
    main()
