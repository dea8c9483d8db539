"""Send a made-up temperature, ten times a second. Usage: feed.py [COUNT [CONTROL]]"""

import math
import sys
import time

from streamfc import Client

count = int(sys.argv[1]) if sys.argv[1:] else 600
start = time.time() // 60 * 60 - 60 * count

# The client sends again until the daemon has each value on disk, and none is applied twice.
with Client(*sys.argv[2:], timeout=120) as daemon:
    for minute in range(count):
        daemon.observe("boiler/temp", 70 + math.sin(minute / 5), start + 60 * minute)
        time.sleep(0.1)
    for rejection in daemon.flush():
        print("rejected:", rejection["reason"], file=sys.stderr)
