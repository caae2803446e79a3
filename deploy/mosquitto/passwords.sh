#!/bin/sh
# passwords.sh SECRETS FILE: hash each SECRETS/mqtt-USER into the Mosquitto password file FILE.
set -eu
umask 077
for secret in "$1"/mqtt-*; do
  printf '%s:%s\n' "${secret##*/mqtt-}" "$(cat "$secret")"
done >"$2"
mosquitto_passwd -U "$2"
