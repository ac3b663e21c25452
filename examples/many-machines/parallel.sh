#!/bin/sh
# One search in SHARDS parts under GNU parallel. For other machines, set PARALLEL="--sshlogin a,b,c".
#
#   SHARDS=16 ./parallel.sh remap --runs 100000000 --keep-going
#
# PAGERSIM is the command, if it is not on the PATH.
shards=${SHARDS:-4}
pagersim=${PAGERSIM:-pagersim}

seq "$shards" | parallel --quote --results 'shard-{}.out' "$pagersim" explore "$@" --json --shard "{}/$shards" >/dev/null

# shellcheck disable=SC2046 # the names have no spaces
exec "$pagersim" merge $(seq -f 'shard-%.0f.out' "$shards")
