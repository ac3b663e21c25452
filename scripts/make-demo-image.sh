#!/bin/sh
# Writes packages/lab/src/rig/demo-image.ts. The clock, UUID and hash seed are pinned, so one version
# of mke2fs always gives the same bytes. Tokens depend on them: change the image only with good cause.
set -eu
cd "$(dirname "$0")/.."
PATH="$PATH:/usr/sbin:/sbin"
image=$(mktemp)
trap 'rm -f "$image"' EXIT
id=70616765-7273-496d-8000-000000000001

# Usage: constant NAME DESCRIPTION BLOCK_SIZE INODES
constant() {
  : >"$image"
  E2FSPROGS_FAKE_TIME=1104537600 mke2fs -q -F -t ext2 -b "$3" -g 256 -I 256 -N "$4" -L pagersim \
    -O ^resize_inode -U $id -E hash_seed=$id,root_owner=0:0 "$image" 1024 >&2
  echo
  echo "/** $2, gzipped, in base64. */"
  echo "export const $1: string = \`"
  gzip -9n <"$image" | base64 | tr -d '\n' | fold -w 96
  printf '\n`;\n'
}

{
  echo '// Made by scripts/make-demo-image.sh. Do not edit.'
  constant DEMO_IMAGE 'A 1 MiB ext2 image of four groups with 1 KiB blocks' 1024 256
  constant PAGE_SIZED_IMAGE 'As many groups and blocks, of 4 KiB' 4096 1024
} >packages/lab/src/rig/demo-image.ts
