#!/usr/bin/env bash
# Make sure that Spark finds Java 17 or later: install it if that needs no password, else say how.
set -euo pipefail

has_java() {
  local major
  major=$("${JAVA_HOME:+$JAVA_HOME/bin/}java" -version 2>&1 | sed -nE 's/.* version "([0-9]+).*/\1/p') || return 1
  [ "${major:-0}" -ge 17 ]
}

has_java && exit 0
if [ -n "${JAVA_HOME:-}" ]; then
  echo "JAVA_HOME ($JAVA_HOME) has no Java 17 or later. Point it at one, or unset it." >&2
  exit 1
fi

as_root="sudo "
[ "$(id -u)" = 0 ] && as_root=""
if command -v apt-get >/dev/null; then
  install="${as_root}apt-get update && (${as_root}apt-get install -y openjdk-17-jre-headless || ${as_root}apt-get install -y openjdk-21-jre-headless)"
elif command -v dnf >/dev/null; then
  install="${as_root}dnf install -y java-17-openjdk-headless"
elif command -v brew >/dev/null; then
  install="brew install --cask temurin@17"
else
  echo "Spark needs Java 17 or later. Install it from https://adoptium.net and run this again." >&2
  exit 1
fi

if [ -z "$as_root" ] || sudo -n true 2>/dev/null; then
  echo "Installing Java: $install"
  bash -c "$install" && has_java && exit 0
fi
echo "Spark needs Java 17 or later. Run this, then try again:" >&2
echo "  $install" >&2
exit 1
