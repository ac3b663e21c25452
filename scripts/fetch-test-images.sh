#!/usr/bin/env bash
# Puts seven sound images of the e2fsprogs test suite in the folder $1, from Debian's source package.
set -euo pipefail
target=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p sources lists/partial cache
for list in /etc/apt/sources.list /etc/apt/sources.list.d/*; do
  if [ -f "$list" ]; then sed -E 's/^deb /deb-src /; s/^Types:.*/Types: deb-src/' "$list" >"sources/${list##*/}"; fi
done
apt=(apt-get -qq -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$work/sources"
  -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache")
"${apt[@]}" update
"${apt[@]}" source --download-only e2fsprogs
tar xzf e2fsprogs_*.orig.tar.gz --strip-components=1
for name in f_8192_block f_full_bg f_h_normal f_hurd f_okgroup f_selinux f_unsorted_EAs; do
  cp "tests/$name/image.gz" "$target/$name.img.gz"
done
