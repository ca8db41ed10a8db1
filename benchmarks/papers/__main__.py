"""`python -m benchmarks.papers [NAME ...]` reruns every paper's experiments, or those of the named ones."""

import sys

from benchmarks.papers import dong, fadili, ma, yuan, zhu

PAPERS = {"zhu": zhu.main, "yuan": yuan.main, "dong": dong.main, "ma": ma.main, "fadili": fadili.main}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PAPERS):
        sys.exit(f"No paper is called {', '.join(sorted(unknown))}. Choose from: {', '.join(PAPERS)}.")
    for name in names or PAPERS:
        PAPERS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
