#!/bin/sh
# Downloads Debian's mmh for the tests, which unpack it: it cannot be installed beside nmh.
set -eu
cache="$(dirname "$0")/../node_modules/.cache/mmh"
mkdir -p "$cache"
cd "$cache"
apt-get download -qq mmh 2>/dev/null || { apt-get update -qq && apt-get download -qq mmh; }
mv mmh_*.deb mmh.deb
