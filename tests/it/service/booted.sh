#!/bin/bash
# Runs inside a booted container, as root, with the packages in /test.
source /test/steps.sh
alerts_are() { [ "$(journalctl -o cat -t sealspool-alert -p crit | grep -c 'sealspool-verify.service failed' || true)" = "$1" ]; }

step "one command installs it, enables it and starts it, here without rsyslog"
systemctl --quiet disable --now syslog.socket rsyslog.service
dpkg --install /test/*.deb | grep 'now records'
useradd ana
eventually stored '"action":"user_created"'
systemctl is-active sealspool.service sealspool.socket sealspool-verify.timer
systemd-analyze verify --man=no /usr/lib/systemd/system/sealspool*.{service,socket,timer} 2>&1 | fails grep .
test -x /usr/share/doc/sealspool/contrib/verify_log.py
test -f /usr/share/man/man5/sealspool.toml.5.gz -a -f /usr/share/bash-completion/completions/sealspool

step "it is ready, as its own user, inside its sandbox"
pid=$(property sealspool MainPID)
[ "$(stat -c %U "/proc/$pid/status")" = sealspool ]
[ "$(grep -cE '^(Seccomp:\s+2|NoNewPrivs:\s+1|CapBnd:\s+0+)$' "/proc/$pid/status")" = 3 ]
fails touch "/proc/$pid/root/etc/sealspool/written" 2>/dev/null
systemd-analyze security --threshold=15 sealspool.service | tail -1
property sealspool StatusText | grep 'entries stored'
eventually journal_has 'ready; ' -u sealspool -p info _TRANSPORT=journal
curl -fsS http://127.0.0.1:8514/readyz

step "logger's messages are stored, and the dashboard shows them"
say --tag audit 'user_login: Ana signed in'
eventually stored '"description":"Ana signed in"'
token=$(sealspool token create test --role viewer)
curl -fsS -H "Authorization: Bearer $token" 'http://127.0.0.1:8514/api/v1/entries?actions=user_login' | jq -e '.total == 1'

step "a reload takes a good configuration and refuses a bad one, and a profile works in the sandbox"
echo '# kept by upgrades' >>$config
systemctl reload sealspool
eventually stored '"action":"config_changed"'
cp $config /test/good.toml
echo 'mistake = 1' >>$config
fails systemctl reload sealspool 2>/dev/null
cp /usr/share/doc/sealspool/examples/pci-dss.toml $config
systemctl reload sealspool
sealspool status | grep 'repeated-failed-logins'
cp /test/good.toml $config
systemctl reload sealspool
[ "$(property sealspool MainPID)" = "$pid" ]

step "two restarts and an upgrade under load lose nothing"
load() {
  local count=0
  until [ -e /test/enough ]; do
    seq -f 'seq=%.0f' $((count + 1)) $((count + 100)) | say --tag load
    count=$((count + 100))
    sleep 0.1
  done
  echo $count >/test/sent
}
load &
eventually stored 'seq=100"'
systemctl restart sealspool
systemctl restart sealspool
pid=$(property sealspool MainPID)
dpkg --install /test/*.deb
[ "$(property sealspool MainPID)" != "$pid" ]
touch /test/enough
wait $!
eventually stored "seq=$(cat /test/sent)\""
stored '"appName":"load"' | jq -r .entry.description | cmp - <(seq -f 'seq=%.0f' "$(cat /test/sent)")
echo "$(cat /test/sent) messages, each once and in order"
grep 'kept by upgrades' $config

step "port 514, journald's forwarding and a secret that only root can read need no privilege"
(umask 077 && echo 'hush-hush' >/test/token)
mkdir /etc/systemd/system/sealspool.service.d
printf '[Service]\nLoadCredential=token:/test/token\n' >/etc/systemd/system/sealspool.service.d/token.conf
cat >>$config <<'END'
[[listen]]
name = "tcp"
type = "tcp"
address = "[::]:514"
[[listen]]
name = "journal"
type = "unix"
path = "/run/systemd/journal/syslog"
[[forward]]
name = "down"
type = "hec"
address = "http://127.0.0.1:9"
token_file = "credential:token"
[backup]
destination = "/var/backups/sealspool"
END
systemctl stop sealspool 2>/dev/null
systemctl enable --now sealspool-tcp.socket sealspool-journal.socket
systemctl start sealspool
logger --tcp --server 127.0.0.1 --port 514 'over port 514'
eventually stored 'over port 514'
echo 'by way of journald' | systemd-cat
eventually stored 'by way of journald'
systemctl reload sealspool
eventually journal_has down -u sealspool -p warning
fails journal_has hush-hush

step "the backup units work"
systemctl start sealspool-backup.service
systemctl start sealspool-verify-backup.service

step "the verify unit passes, and sees no key and writes no segment"
systemctl start sealspool-verify.service
sealspool status --json | jq -e .lastVerification.isValid
stored '"action":"audit_verified"' >/dev/null
mkdir -p /run/systemd/system/sealspool-verify.service.d
cat >/run/systemd/system/sealspool-verify.service.d/probe.conf <<END
[Service]
ExecStartPre=/bin/sh -c '! ls $data/keys && ! touch $data/segments/new && ls $data/segments'
END
systemctl daemon-reload
systemctl start sealspool-verify.service
alerts_are 0

step "after a segment is edited it fails and fires its alert unit, with the daemon down and up"
systemctl stop 'sealspool*.socket' sealspool.service
segment=$data/segments/00000000000000000000.jsonl.zst
zstdcat $segment | sed 's/Ana signed in/Bob signed in/' | zstd >/test/edited
cat /test/edited >$segment
fails systemctl start sealspool-verify.service 2>/dev/null
eventually alerts_are 1
systemctl start sealspool
fails systemctl start sealspool-verify.service 2>/dev/null
[ "$(property sealspool-verify ExecMainStatus)" = 1 ]
eventually alerts_are 2
stored '"action":"audit_integrity_compromised"' >/dev/null
curl -fsS http://127.0.0.1:8514/metrics | grep -x 'sealspool_last_verification_success 0'

step "the witness unit starts"
mkdir /etc/sealspool/trust
sealspool trust >/etc/sealspool/trust/self.json
systemctl start sealspool-witness
eventually journal_has 'ready; ' -u sealspool-witness

step "the mirror unit starts, here without a broker"
printf 'data_dir = "/var/lib/sealspool-mirror"\n[web]\naddress = "127.0.0.1:8516"\n' >/etc/sealspool/mirror.toml
mkdir -p /run/systemd/system/sealspool-mirror.service.d
sed -n 's/^ExecStart=.*/[Service]\nExecStart=\n& --dashboard-only/p' /usr/lib/systemd/system/sealspool-mirror.service \
  >/run/systemd/system/sealspool-mirror.service.d/no-broker.conf
systemctl daemon-reload
systemctl start sealspool-mirror
eventually curl -fsS http://127.0.0.1:8516/readyz

step "a purge keeps the log and the keys"
dpkg --purge sealspool
fails systemctl --quiet is-active sealspool.service sealspool.socket sealspool-{witness,mirror}.service
test ! -e /usr/bin/sealspool -a ! -e $config -a -s $segment -a -n "$(ls $data/keys)"
[ -z "$(find /etc/systemd -name 'sealspool*' -type l)" ]

echo "all steps passed"
