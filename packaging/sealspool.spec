# build.sh defines `staged`, the folder of files to package, and `program_version`.
# The scriptlets use no systemd macros, so that the package builds on any distribution.
%global debug_package %{nil}
%global __os_install_post %{nil}
%global _build_id_links none
%global _binary_payload w6.gzdio

Name: sealspool
Version: %{program_version}
Release: 1
Summary: Tamper-evident audit log
License: LicenseRef-sealspool
Requires: systemd >= 247
Requires: ca-certificates
Requires: tzdata
Requires(post): systemd

%description
sealspool takes syslog from applications, chains it into signed segment files,
and forwards it to a SIEM as CEF or LEEF. It verifies, searches and exports
the log, and serves a dashboard.

%install
cp -a "%{staged}/." "%{buildroot}"
touch "%{buildroot}/etc/sealspool/sealspool.toml"

%post
systemd-sysusers sealspool.conf
systemd-tmpfiles --create sealspool.conf
# Only a first installation configures or enables anything, so an upgrade keeps the operator's choice.
if [ "$1" = 1 ]; then
  /usr/share/sealspool/first-install configure
  systemctl --quiet preset sealspool.service sealspool.socket sealspool-verify.timer
fi
if [ -d /run/systemd/system ]; then
  systemctl daemon-reload
  if [ "$1" = 1 ] && systemctl --quiet is-enabled sealspool.service; then
    systemctl start sealspool.socket sealspool.service sealspool-verify.timer || :
  else
    # The socket is never restarted: senders queue in it while the daemon is replaced.
    systemctl try-restart sealspool.service sealspool-witness.service sealspool-mirror.service || :
  fi
fi
[ "$1" != 1 ] || /usr/share/sealspool/first-install report || :

%preun
if [ "$1" = 0 ] && [ -d /run/systemd/system ]; then
  # The sockets go first, or a sender would start the daemon again.
  systemctl stop 'sealspool*.timer' 'sealspool*.socket' || :
  systemctl stop 'sealspool*.service' || :
fi

%postun
# The log, its keys, its account and the configuration stay.
if [ "$1" = 0 ]; then
  find /etc/systemd/system -name 'sealspool*' -xtype l -delete || :
  [ ! -d /run/systemd/system ] || systemctl daemon-reload || :
fi

%files
%dir /etc/sealspool
%ghost %config(noreplace) /etc/sealspool/sealspool.toml
/usr/bin/sealspool
/usr/lib/systemd/system/*
/usr/lib/systemd/system-preset/*
/usr/lib/sysusers.d/*
/usr/lib/tmpfiles.d/*
/usr/share/bash-completion/completions/*
/usr/share/fish/vendor_completions.d/*
/usr/share/sealspool
/usr/share/zsh/site-functions/*
%doc /usr/share/doc/sealspool
%doc /usr/share/man/man*/*
