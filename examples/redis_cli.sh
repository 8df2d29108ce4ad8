#!/bin/sh
# Reads a portfolio with redis-cli alone: sh redis_cli.sh [NAME]
set -eu
keys="lamv:{${1:-crypto}}"
ask() { redis-cli -u "${LAMV_REDIS_URL:-redis://127.0.0.1:6390}" --raw "$@"; }

echo "The newest weights:"
ask GET "$keys:weights:latest"

echo "The last two days, each as its id, the field name and the message:"
ask XREVRANGE "$keys:weights" + - COUNT 2

echo "The heartbeat, which is empty when no daemon runs:"
ask GET "$keys:status"
