"""Chronos-2 from a file to a forecast: foundation.py FILE STEPS OUT. speed.py runs this.

Each column is a series, and all are forecast together. It prints the processor seconds of the
forecast alone.
"""

import sys
import time

import pandas as pd
from chronos import Chronos2Pipeline

if __name__ == "__main__":
    file, steps, out = sys.argv[1:]
    values = pd.read_csv(file, index_col=0).to_numpy("float32").T[None]
    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    began = time.process_time()
    (quantiles,), _ = pipeline.predict_quantiles(values, int(steps), [0.05, 0.5, 0.95])
    print(time.process_time() - began)
    pd.DataFrame(quantiles.reshape(-1, 3)).to_csv(out)
