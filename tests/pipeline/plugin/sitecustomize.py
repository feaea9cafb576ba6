"""With this folder on PYTHONPATH, every process has a user's scheme named `fragile`."""

from leoopt.scheme.registry import SCHEMES, Scheme

SCHEMES["fragile"] = Scheme("fragile_scheme:fragile", uses_executor=False)
