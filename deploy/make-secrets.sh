#!/bin/sh
# Make the random passwords that compose.yaml needs. Those that exist are kept.
set -eu
folder=${1:-$(dirname "$0")/secrets}

# Each container reads its files as another user, so it is the folder that keeps them private.
mkdir -p "$folder"
chmod 700 "$folder"
for name in mqtt-twin mqtt-gateway mqtt-viewer http-token grafana-admin; do
  [ -s "$folder/$name" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$folder/$name"
  chmod 644 "$folder/$name"
done
echo "The secrets are in $folder."
