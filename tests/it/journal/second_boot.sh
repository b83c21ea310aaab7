#!/bin/bash
# Goes on from first_boot.sh, after a reboot.
source /test/steps.sh
logins_are() { count_is "$1" '.action == "login_success" and .actor.id == "ana"'; }

step "the login before the reboot is found exactly once"
as_ana 'sudo true'
eventually count_is 2 '.action == "sudo_command"'
logins_are 3
[ "$(entries | jq -r 'select(.action == "login_success") | .source.boot' | uniq -c | awk '{print $1}' | xargs)" = "2 1" ]
count_is 0 '.action == "messages_dropped"'
sealspool status --check >/dev/null

step "a flood into the system's and a user's file, with rotations and a kill, is stored once"
printf '[[listen]]\nname = "flood"\ntype = "journal"\nstart = "now"\nkeep = "app:flood"\n' >>$config
systemctl reload sealspool
eventually test -e $data/state/journal-flood.json
seq 1 1500 | logger -t flood &
seq 1501 3000 | runuser -u ana -- logger -t flood &
journalctl --rotate
kill -KILL "$(property sealspool MainPID)"
wait
systemctl restart sealspool
journalctl --rotate
eventually count_is 3000 '.source.listener == "flood"'
entries | jq -r 'select(.source.listener == "flood") | .description' | sort -n | cmp - <(seq 3000)
count_is 0 '.action == "messages_dropped"'
cp /test/good.toml $config

step "entries that are deleted before they are read are a gap"
systemctl stop sealspool.socket sealspool.service
seq 20 | logger -t unread
journalctl --sync
journalctl --quiet --rotate --vacuum-size=1
systemctl start sealspool
eventually count_is 1 '.action == "messages_dropped" and .metadata.reason == "journal_gap" and .metadata.count >= 20'
fails sealspool status --check | grep 'part of the journal was deleted'

step "the socket for journald's forwarding leaves rsyslog alone, and its listener still gets the lines"
printf '[[listen]]\nname = "journal"\ntype = "unix"\npath = "/run/systemd/journal/syslog"\n' >>$config
systemctl stop sealspool 2>/dev/null
systemctl --quiet enable --now sealspool-journal.socket
for unit in sealspool rsyslog; do
  systemctl restart $unit
  logger "after a restart of $unit"
  eventually count_is 1 ".description == \"after a restart of $unit\""
  eventually grep "after a restart of $unit" /var/log/syslog
done

step "an upgrade keeps a configuration that nobody has edited, and so records nothing new"
dpkg --purge sealspool >/dev/null
mkdir -p /test/old/{DEBIAN,etc/sealspool}
printf 'data_dir = "%s"\n[[listen]]\nname = "local"\ntype = "unix"\npath = "/run/sealspool/log.sock"\n' $data >/test/old$config
echo $config >/test/old/DEBIAN/conffiles
printf 'Package: sealspool\nVersion: 0.0.1\nArchitecture: all\nMaintainer: none\nDescription: none\n' >/test/old/DEBIAN/control
dpkg-deb --build /test/old /test/old.package >/dev/null
dpkg --install /test/old.package >/dev/null
dpkg --install /test/*.deb | fails grep records
cmp $config /test/old$config
systemctl start sealspool
sealspool status --json | jq -e '[.listeners[].type] == ["unix"]'

echo "all steps passed"
