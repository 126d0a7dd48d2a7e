"""The audit that a user of the `vectorpin` package would write: FILE KEY. Prints the good count."""

import json
import sys
from pathlib import Path

import numpy
from vectorpin import Pin, Verifier

verifier = Verifier({"k": Path(sys.argv[2]).read_bytes()})
good = 0
with open(sys.argv[1]) as lines:
    for line in lines:
        record = json.loads(line)
        vector = numpy.asarray(record["vector"], numpy.float32)
        pin = Pin.from_dict(record["vectorpin"])
        good += verifier.verify(pin, source=record["text"], vector=vector).ok
print(good)
