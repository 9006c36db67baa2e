#!/bin/sh
# Unpacks Debian packages into a folder. Installing a daemon would start it on this machine.
set -eu

folder=$1
shift
mkdir -p "$folder"
cd "$folder"
if ! apt-get download -qq "$@" 2>/dev/null; then
    sudo=""
    [ "$(id -u)" = 0 ] || sudo=sudo
    $sudo apt-get update -qq
    apt-get download -qq "$@"
fi
for package in ./*.deb; do
    dpkg-deb --extract "$package" .
    rm "$package"
done
