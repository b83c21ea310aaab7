#!/usr/bin/env bash
# Builds the .deb and the .rpm.
set -euo pipefail

usage="usage: packaging/build.sh [--binary FILE] [--output DIR] [deb] [rpm]

  --binary FILE  package this binary, instead of building one with --release --features kafka
  --output DIR   where the packages go (default: dist)
  deb, rpm       which to build (default: both); they need dpkg-dev and rpm"

fail() { echo "build.sh: $1" >&2; exit "${2:-1}"; }

repo=$(cd "$(dirname "$0")/.." && pwd)
binary='' output=$repo/dist kinds=()
while [ $# -gt 0 ]; do
  case $1 in
    --binary) binary=${2:?--binary needs a file}; shift ;;
    --output) output=${2:?--output needs a folder}; shift ;;
    deb | rpm) kinds+=("$1") ;;
    -h | --help) echo "$usage"; exit ;;
    *) fail "unknown argument $1"$'\n'"$usage" 2 ;;
  esac
  shift
done
[ ${#kinds[@]} -gt 0 ] || kinds=(deb rpm)

declare -A tool=([deb]=dpkg-shlibdeps [rpm]=rpmbuild) package=([deb]=dpkg-dev [rpm]=rpm)
for kind in "${kinds[@]}"; do
  command -v "${tool[$kind]}" >/dev/null ||
    fail "the .$kind needs ${tool[$kind]}; install the package ${package[$kind]}, or name only the other kind"
done

if [ -z "$binary" ]; then
  (cd "$repo" && cargo build --locked --release --features kafka)
  binary=$(cd "$repo" && realpath "${CARGO_TARGET_DIR:-target}/release/sealspool")
fi
[ -x "$binary" ] || fail "$binary is not a program; give --binary the path of a built sealspool"

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root

# Lays out the files that both packages hold.
stage() {
  local lib=$root/usr/lib doc=$root/usr/share/doc/sealspool
  install -Ds "$binary" "$root/usr/bin/sealspool"
  # The configuration is no file of the package: an upgrade would replace one that nobody has edited,
  # and so change what is recorded.
  install -d "$root/etc/sealspool"
  install -Dm644 -t "$root/usr/share/sealspool" "$repo/packaging/sealspool.toml"
  install -Dm755 -t "$root/usr/share/sealspool" "$repo/packaging/first-install"
  install -Dm644 -t "$lib/systemd/system" "$repo"/systemd/*.{service,socket,timer}
  install -Dm644 -t "$lib/systemd/system-preset" "$repo"/systemd/*.preset
  install -Dm644 "$repo/systemd/sealspool.sysusers" "$lib/sysusers.d/sealspool.conf"
  install -Dm644 "$repo/systemd/sealspool.tmpfiles" "$lib/tmpfiles.d/sealspool.conf"
  install -Dm644 -t "$doc/examples" "$repo"/conf/*.toml "$repo"/packaging/{prometheus-rules,kubernetes}.yaml
  cp -r --no-preserve=mode "$repo/docs/." "$doc"
  install -Dm755 -t "$doc/contrib" "$repo/contrib/verify_log.py"
  "$root/usr/bin/sealspool" manual "$root/usr/share"
  gzip -9n "$root"/usr/share/man/man?/*
}

build_deb() {
  local tree=$work/deb architecture libraries
  architecture=$(dpkg --print-architecture)
  cp -al "$root" "$tree"
  # Debian's zsh looks for packages' completions here.
  mv "$tree"/usr/share/zsh/{site-functions,vendor-completions}
  mkdir "$work/debian" && touch "$work/debian/control"
  libraries=$(cd "$work" && dpkg-shlibdeps -O --warnings=0 "$root/usr/bin/sealspool")
  install -D -t "$tree/DEBIAN" "$repo"/packaging/deb/{postinst,prerm,postrm}
  (cd "$tree" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)
  {
    cat "$repo/packaging/deb/control"
    echo "Version: $version"
    echo "Architecture: $architecture"
    echo "Maintainer: ${MAINTAINER:-sealspool packagers <root@localhost>}"
    echo "Installed-Size: $(du -sk "$root" | cut -f1)"
    echo "Depends: ${libraries#shlibs:Depends=}, systemd (>= 247), ca-certificates, tzdata"
  } >"$tree/DEBIAN/control"
  dpkg-deb --root-owner-group -Zgzip -z6 --build "$tree" "$output/sealspool_${version}_$architecture.deb" >/dev/null
  echo "$output/sealspool_${version}_$architecture.deb"
}

build_rpm() {
  rpmbuild --quiet -bb --define "_topdir $work/rpm" --define "_dbpath $work/rpmdb" --define "staged $root" \
    --define "program_version $version" "$repo/packaging/sealspool.spec"
  local built=("$work"/rpm/RPMS/*/*.rpm)
  mv "${built[0]}" "$output"
  echo "$output/${built[0]##*/}"
}

stage
version=$("$root/usr/bin/sealspool" --version | cut -d' ' -f2 | tr - '~')
mkdir -p "$output"
for kind in "${kinds[@]}"; do "build_$kind"; done
