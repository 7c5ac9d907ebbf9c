# shellcheck shell=bash
# What scripts/demo --empty shows: a worker that has had no event yet.

start_worker
