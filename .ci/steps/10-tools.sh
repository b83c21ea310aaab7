# The programs that several tests and the benchmark share.
install_step() {
  apt_install python3-venv zstd jq strace valgrind faketime bsdutils openssl ripgrep syslog-ng-core syslog-ng-mod-slog
  pip_install cryptography
  # rsyslog's package conflicts with syslog-ng's, so it is only unpacked.
  [ -x "$SEALSPOOL_PEERS/rsyslog/usr/sbin/rsyslogd" ] && return
  apt_update
  cd "$(mktemp -d)"
  apt-get download -qq rsyslog rsyslog-relp rsyslog-openssl librelp0 libestr0 libfastjson4 liblognorm5 2>/dev/null
  for package in *.deb; do dpkg -x "$package" "$SEALSPOOL_PEERS/rsyslog"; done
}
