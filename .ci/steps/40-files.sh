# logrotate for the tests of followed files, and systemd-journal-remote for the benchmark's journal.
# Both are only unpacked, because installing them would start a timer and a socket.
install_step() {
  apt_install gzip zstd libpopt0 libmicrohttpd12 procps systemd
  [ -x "$SEALSPOOL_PEERS/files/usr/sbin/logrotate" ] && return
  apt_update
  (
    cd "$(mktemp -d)"
    apt-get download -qq logrotate systemd-journal-remote 2>/dev/null
    for package in *.deb; do dpkg -x "$package" "$SEALSPOOL_PEERS/files"; done
  )
}
