import os
import time
from pathlib import Path

import numpy as np


def prepare(cell):
    given = cell.parameters
    code = 100 * given.x + given.y
    if given.folder:
        with Path(given.folder, "log").open("a") as log:
            log.write(f"{code}\n")
        if Path(given.folder, f"raise-{code}").exists():
            raise ZeroDivisionError(
                f"cell {code} was told to, with {os.environ.get('AWS_SECRET_ACCESS_KEY')}"
            )
        if Path(given.folder, f"die-{code}").exists():
            os._exit(1)
    time.sleep(given.seconds)
    return {"code": code, "by_year": code + np.arange(1, cell.term + 1) / 10}


def finish(prepared, sums, paths):
    return prepared
