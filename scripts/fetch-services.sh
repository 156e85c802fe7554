#!/bin/sh
# Unpacks Debian's haproxy and fail2ban for the tests. To install them would start them as services of the machine.
set -eu
cache="$(dirname "$0")/../node_modules/.cache/services"
rm -rf "$cache"
mkdir -p "$cache"
cd "$cache"
apt-get download -qq haproxy fail2ban 2>/dev/null || { apt-get update -qq && apt-get download -qq haproxy fail2ban; }
for package in *.deb; do dpkg -x "$package" . && rm "$package"; done
