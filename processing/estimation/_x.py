import os
from functools import cache


@cache
def X(k, d=0.0):
    return float(os.environ.get("X_" + k, d))
