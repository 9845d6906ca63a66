"""Time GNU Radio's VOLK decoder: volk_viterbi.py SOFT_BYTES DECODED_BITS.

The input holds zero-tailed blocks of 1000 bits as offset binary. The time is that of the whole
flow graph, file to file, on all its threads.
"""

import json
import statistics
import sys
import time

from gnuradio import blocks, fec, gr


def decode() -> float:
    start = time.process_time()
    graph = gr.top_block()
    # The (133, 171) code, with the newest bit in the least significant place.
    code = fec.cc_decoder.make(1000, 7, 2, [0o155, 0o117], 0, 0, fec.CC_TERMINATED, False)
    source, decoder = blocks.file_source(1, sys.argv[1], False), fec.decoder(code, 1, 1)
    sink = blocks.file_sink(1, sys.argv[2])
    graph.connect(source, decoder, sink)
    graph.run()
    sink.close()
    return time.process_time() - start


decode()
print(json.dumps({"seconds": statistics.median(decode() for _ in range(5))}))
