# Two other readers of audit logs: ausearch and Laurel.
install_step() {
  apt_install libcap-ng0 libacl1
  [ -x "$SEALSPOOL_PEERS/auditd/usr/sbin/laurel" ] && return
  # Only unpacked, because installing auditd would start it and change the kernel's settings.
  apt_update
  cd "$(mktemp -d)"
  apt-get download -qq auditd libaudit1 libauparse0 laurel 2>/dev/null
  for package in *.deb; do dpkg -x "$package" "$SEALSPOOL_PEERS/auditd"; done
}
