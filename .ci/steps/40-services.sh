# Servers whose real logs the built-in rules are tested on. They are only unpacked, because installing
# them would start them. The tests run them in namespaces of their own.
install_step() {
  apt_install iproute2 openssl netbase libicu72 libldap-2.5-0 libpq5 libxml2 libxslt1.1 libsasl2-2 libdb5.3 libnsl2 libncurses6 libedit2 libreadline8
  local tree=$SEALSPOOL_PEERS/services
  [ -d "$tree" ] && return
  apt_update
  rm -rf "$tree.part"
  mkdir -p "$tree.part/usr/lib"
  ln -s usr/lib "$tree.part/lib"
  cd "$(mktemp -d)"
  apt-get download -qq postgresql-15 postgresql-client-15 postgresql-15-pgaudit \
    mariadb-server mariadb-server-core mariadb-client-core libaio1 liburing2 libnuma1 libmariadb3 \
    dovecot-core dovecot-imapd liblua5.4-0 libsodium23 libunwind8 libwrap0 postfix vsftpd \
    openvpn liblzo2-2 libpkcs11-helper1 libnl-3-200 libnl-genl-3-200 libcap-ng0 2>/dev/null
  for package in *.deb; do
    dpkg --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$tree.part"
  done
  mv "$tree.part" "$tree"
}
