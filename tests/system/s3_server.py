"""`python s3_server.py IP FILE` serves the S3 bucket `lab`, and is down while FILE exists."""

import sys
import time
from pathlib import Path

import requests
from moto.server import ThreadedMotoServer

ip, down = sys.argv[1], Path(sys.argv[2])
while True:
    # The objects belong to the process, and outlast each server.
    server = ThreadedMotoServer(ip, 9000, verbose=False)
    server.start()
    requests.put(f"http://{ip}:9000/lab", timeout=240).raise_for_status()
    print("up", flush=True)
    while not down.exists():
        time.sleep(0.05)
    server.stop()
    while down.exists():
        time.sleep(0.05)
