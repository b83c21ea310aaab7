#!/bin/bash
# Installs the package on a machine that runs sshd and rsyslog, and uses that machine.
source /test/steps.sh

step "a machine with an administrator, and rsyslog as its SIEM"
# journald looks a sender up in /proc, so on a busy machine it must not be the slower of the two.
renice -n -20 -p "$(property systemd-journald MainPID)" >/dev/null
echo "127.0.1.1 web1" >>/etc/hosts
useradd --create-home --shell /bin/bash ana
echo 'ana ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/ana
ssh-keygen -q -t ed25519 -N '' -f /test/key
install -D -o ana /test/key.pub /home/ana/.ssh/authorized_keys
cat >/etc/rsyslog.d/siem.conf <<'END'
module(load="imtcp")
template(name="raw" type="string" string="%rawmsg%\n")
ruleset(name="siem") { action(type="omfile" file="/var/log/siem" template="raw") }
input(type="imtcp" address="127.0.0.1" port="5140" ruleset="siem")
END
systemctl restart rsyslog

step "the installation says what it records"
dpkg --install /test/*.deb | grep "now records this machine's logins, sudo and account changes"

step "a login, sudo and useradd are found with their person and host"
as_ana 'logger -p auth.info -t sshd "Accepted password for eve from 192.0.2.9 port 22 ssh2"
  logger -p authpriv.notice -t sudo "eve : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/sh"
  logger -u /run/sealspool/log.sock -t SSHD "Accepted password for eve from 192.0.2.9 port 22 ssh2"
  logger -T -n 127.0.0.1 -P 5514 -t sudo "eve : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/sh"
  logger -t systemd-journald "Suppressed 5 messages from ssh.service"
  sudo useradd carl'
eventually count_is 1 '.action == "logout"'
count_is 1 '.action == "login_success" and .actor.id == "ana" and .syslog.hostname == "web1"'
count_is 1 '.action == "sudo_command" and .actor.id == "ana" and .syslog.hostname == "web1"'
count_is 1 '.action == "user_created" and .actor.id == "ana" and .syslog.hostname == "web1"
  and .resource.id == "carl" and .source.exe == "/usr/sbin/useradd"'

step "a session under another account has that account as its resource, not as its actor"
runuser -u carl true
eventually count_is 2 '.metadata.service == "runuser" and .resource.id == "carl" and .actor.id != "carl"'
count_is 0 '.metadata.service == "sudo" and .actor.id == "root"'

step "nothing older, no imitation and no chatter is among them"
count_is 1 '.action == "user_created"'
count_is 0 '.actor.id == "eve" or .action == "messages_dropped"'
count_is 0 '.action == "log_message" and .syslog.appName != "useradd"'

step "they reach the SIEM, and rsyslog and the daemon outlive each other's restarts"
printf '[[forward]]\nname = "siem"\ntype = "tcp"\naddress = "127.0.0.1:5140"\nformat = "cef"\n' >>$config
systemctl restart rsyslog
systemctl restart sealspool
for action in login_success sudo_command user_created; do
  eventually grep -E "web1.*\|$action\|.*suser=ana" /var/log/siem
done
logger 'rsyslog still listens'
eventually grep 'rsyslog still listens' /var/log/syslog
sealspool status --check >/dev/null

step "check knows the unit's account and its sandbox"
sealspool check | grep 'opened as sealspool'
cp $config /test/good.toml
(umask 077 && echo hush >/etc/sealspool/token && cp /etc/sealspool/token /home/ana/token)
printf '[[forward]]\nname = "hec"\ntype = "hec"\naddress = "http://127.0.0.1:9"\n' >>$config
echo 'token_file = "/etc/sealspool/token"' >>$config
fails sealspool check 2>&1 | grep 'sealspool.service runs as sealspool'
fails sealspool reload 2>&1 | grep 'systemctl edit sealspool.service'
sed -i 's|/etc/sealspool/token|/home/ana/token|' $config
fails sealspool check 2>&1 | grep 'ProtectHome='
cp /test/good.toml $config
fails runuser -u nobody sealspool search 2>&1 | grep 'run this with sudo'

step "a login while the daemon is stopped, and a rotation before the reboot"
systemctl stop sealspool.socket sealspool.service
as_ana true
journalctl --rotate

echo "all steps passed"
