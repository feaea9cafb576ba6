"""Runs benchmarks by name, each in a fresh one-thread process. Exits with 1 if one is missed."""

import importlib
import multiprocessing
import os
import pkgutil
import sys
from concurrent.futures import ProcessPoolExecutor

import benchmarks


def main(names):
    known = [m.name for m in pkgutil.iter_modules(benchmarks.__path__) if m.name[0] != "_"]
    if unknown := sorted(set(names) - set(known)):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. There are: {', '.join(known)}.")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    missed = False
    for name in names or known:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            figures = process.submit(module.run).result()
        for figure in figures:
            targets = [
                f"{word} {bound:g}"
                for word, bound in (("at most", figure.at_most), ("at least", figure.at_least))
                if bound is not None
            ]
            verdict = f"{'MISSED' if figure.missed else 'met'}: {', '.join(targets)}"
            line = f"  {figure.name:<66} {figure.value:>10.4g} {figure.unit:<14}"
            print((line + verdict if targets else line).rstrip(), flush=True)
            missed |= figure.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
