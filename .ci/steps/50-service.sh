# The packages, the units under a booted systemd, the alert rules, and the dashboard in a browser.
install_step() {
  apt_install systemd systemd-container mmdebstrap dpkg-dev rpm chromium groff-base
  pip_install playwright openapi-spec-validator pyyaml
  if [ ! -x "$SEALSPOOL_PEERS/prometheus/usr/bin/promtool" ]; then
    # Only unpacked, because installing it would start a server.
    apt_update
    (cd "$(mktemp -d)" && apt-get download -qq prometheus 2>/dev/null && dpkg -x ./*.deb "$SEALSPOOL_PEERS/prometheus")
  fi
  # The image needs all that the package depends on, so one without tzdata is made again.
  if [ ! -d "$SEALSPOOL_PEERS/debian/usr/share/zoneinfo" ]; then
    local sources=/etc/apt/sources.list.d/debian.sources
    [ -f "$sources" ] || sources=/etc/apt/sources.list
    rm -rf "$SEALSPOOL_PEERS/debian.part"
    mmdebstrap --quiet --variant=apt --include=systemd,systemd-sysv,dbus,ca-certificates,tzdata,zstd,jq,curl \
      "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$SEALSPOOL_PEERS/debian.part" "$sources"
    rm -rf "$SEALSPOOL_PEERS/debian"
    mv "$SEALSPOOL_PEERS/debian.part" "$SEALSPOOL_PEERS/debian"
  fi
}
