"""Chronos-2, in a process of its own. chronos_peer.py and speed.py run this.

foundation.py FILE STEPS OUT goes from a file to a forecast of all its columns together, and prints
the processor seconds of the forecast alone. With no arguments, it answers pickled questions.
"""

import pickle
import sys
import time

import pandas as pd
from chronos import Chronos2Pipeline

DECILES = [i / 10 for i in range(1, 10)]

if __name__ == "__main__":
    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    if sys.argv[1:]:
        file, steps, out = sys.argv[1:]
        inputs = pd.read_csv(file, index_col=0).to_numpy("float32").T[None]
    else:
        inputs, steps = pickle.load(sys.stdin.buffer)
    began = time.process_time()
    made, _ = pipeline.predict_quantiles(inputs, int(steps), DECILES, batch_size=8)
    seconds = time.process_time() - began
    if sys.argv[1:]:
        print(seconds)
        pd.DataFrame(made[0].reshape(-1, len(DECILES))).to_csv(out)
    else:
        pickle.dump(([each.numpy() for each in made], seconds), sys.stdout.buffer)
