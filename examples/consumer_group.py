"""Lets Redis remember which days were handled: python consumer_group.py [NAME].

It needs only the redis package. A day that was read but not acknowledged comes again at the next
start, and so does every day after Redis has lost its data, so handling one twice must be harmless.
"""

import json
import os
import sys
import time

import redis

GROUP, CONSUMER = "rebalancer", "worker-1"
name = sys.argv[1] if len(sys.argv) > 1 else "crypto"
stream = f"lamv:{{{name}}}:weights"
client = redis.Redis.from_url(os.environ.get("LAMV_REDIS_URL", "redis://127.0.0.1:6390"))


def follow() -> None:
    try:
        client.xgroup_create(stream, GROUP, id="0", mkstream=True)
    except redis.ResponseError as error:
        if "BUSYGROUP" not in str(error):  # the group exists from an earlier run
            raise
    position = "0"  # first what an earlier run left unacknowledged, then ">" for what is new
    while True:
        for _, entries in client.xreadgroup(GROUP, CONSUMER, {stream: position}, block=2000):
            for entry_id, fields in entries:
                if fields:  # an entry that was deleted before it was acknowledged has none
                    message = json.loads(fields[b"json"])
                    print(message["day"], message["weights"], flush=True)
                client.xack(stream, GROUP, entry_id)
        position = ">"


while True:
    try:
        follow()
    except redis.AuthenticationError:
        raise
    except (redis.ConnectionError, redis.TimeoutError) as error:
        print(f"Redis is away ({error}). Trying again.", file=sys.stderr)
        time.sleep(1)
    except redis.ResponseError as error:
        # The group is lost with its stream. The daemon refills the stream, and we join it anew.
        if not str(error).startswith(("NOGROUP", "UNBLOCKED")):
            raise
