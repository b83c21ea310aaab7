"""Starts one server, logs in rightly, wrongly and with a hostile name, and leaves its logs in the current folder.

usage: unshare --net --mount --pid --fork --kill-child python3 servers.py UNPACKED_PACKAGES SERVER HOSTILE_NAME

The packages are laid over /usr, and all changes to /etc, /var, /run and /dev stay in the mount namespace. The servers
end with the process namespace.
"""

import base64
import ftplib
import imaplib
import os
import shutil
import smtplib
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

PACKAGES, SERVER, HOSTILE = sys.argv[1:]
LOGINS = [("lee", "right"), ("lee", "wrong"), (HOSTILE, "wrong")]
HOST = "127.0.0.1"
SYSLOG = "syslog"


def run(script):
    subprocess.run(["sh", "-ec", script], check=True, stdin=subprocess.DEVNULL)


def start(command):
    return subprocess.Popen(["sh", "-c", f"exec {command}"], stdin=subprocess.DEVNULL)


def wait_until(what, holds):
    deadline = time.monotonic() + 90
    while not holds():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


def wait_for_log(path, words, count=1):
    log = Path(path)
    wait_until(f"{words!r} in {path}", lambda: log.exists() and log.read_text().count(words) >= count)


def wait_for_port(port):
    def is_open():
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    wait_until(f"port {port}", is_open)


def isolate():
    assert os.getpid() == 1 and socket.if_nameindex()[0][1] == "lo", "run this under unshare"
    run(f"""
        ip link set lo up
        mount -t proc proc /proc
        mount -t tmpfs -o mode=755 none /run
        mkdir /run/etc /run/work /run/dev /run/dev/net /run/dev/shm
        mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work none /etc
        mount -t overlay -o lowerdir={PACKAGES}/usr:/usr none /usr
        mount -t tmpfs -o mode=755 none /var
        cp -a /dev/null /dev/zero /dev/random /dev/urandom /run/dev
        mknod /run/dev/net/tun c 10 200
        chmod 1777 /run/dev/shm
        mount --bind /run/dev /dev
        ln -s /run /var/run
        echo '127.0.0.1 localhost' > /etc/hosts
        sed -i 's/^hosts:.*/hosts: files/' /etc/nsswitch.conf
    """)


def add_accounts(*names):
    for number, name in enumerate(names, 61000):
        run(f"""
            sed -i '/^{name}:/d' /etc/passwd /etc/group /etc/shadow
            echo "{name}:$(openssl passwd -6 right):{number}:{number}::/var/{name}:/bin/sh" >> /etc/passwd
            echo {name}:x:{number}: >> /etc/group
            install -d -o {name} /var/{name}
        """)


def collect_syslog():
    receiver = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    receiver.bind("/dev/log")
    os.chmod("/dev/log", 0o666)

    def copy():
        with open(SYSLOG, "wb", buffering=0) as log:
            while True:
                log.write(receiver.recv(65536).rstrip(b"\n\0") + b"\n")

    threading.Thread(target=copy, daemon=True).start()


def start_dovecot():
    add_accounts("lee", "dovecot", "dovenull")
    Path("/run/users").write_text("lee:{PLAIN}right:61000:61000::/var/lee\n")
    Path("/run/dovecot.conf").write_text(f"""
        protocols = imap
        listen = {HOST}
        ssl = no
        disable_plaintext_auth = no
        auth_failure_delay = 0
        auth_verbose = yes
        mail_location = maildir:~/mail
        passdb {{
          driver = passwd-file
          args = /run/users
        }}
        userdb {{
          driver = passwd-file
          args = /run/users
        }}
        service anvil {{
          unix_listener anvil-auth-penalty {{
            mode = 0
          }}
        }}
        service auth {{
          unix_listener /run/sasl {{
            mode = 0666
          }}
        }}
    """)
    start("dovecot -F -c /run/dovecot.conf")
    wait_for_log(SYSLOG, "starting up")


def dovecot():
    start_dovecot()
    for count, (name, password) in enumerate(LOGINS, 1):
        with imaplib.IMAP4(HOST) as client, suppress(imaplib.IMAP4.error):
            client.authenticate("PLAIN", lambda _: f"\0{name}\0{password}")  # noqa: B023
        wait_for_log(SYSLOG, "imap-login: ", count)


def postfix():
    start_dovecot()
    run(f"""
        sed -i '/^postfix:/d; /^postdrop:/d' /etc/passwd /etc/group
        echo postfix:x:61100:61100::/:/bin/false >> /etc/passwd
        printf 'postfix:x:61100:\\npostdrop:x:61101:\\n' >> /etc/group
        mkdir -p /etc/postfix /var/spool/postfix/pid
        install -d -o postfix /var/lib/postfix /var/spool/postfix/private /var/spool/postfix/public
        install -d -o postfix /var/spool/postfix/incoming
        cat > /etc/postfix/main.cf <<END
compatibility_level = 3.6
myhostname = mail.example.net
inet_interfaces = {HOST}
inet_protocols = ipv4
alias_maps =
smtpd_sasl_auth_enable = yes
smtpd_sasl_type = dovecot
smtpd_sasl_path = /run/sasl
smtpd_relay_restrictions = permit_sasl_authenticated, reject
END
        cat > /etc/postfix/master.cf <<END
25 inet n - n - - smtpd
cleanup unix n - n - 0 cleanup
rewrite unix - - n - - trivial-rewrite
proxymap unix - - n - - proxymap
END
    """)
    start("/usr/lib/postfix/sbin/master")
    wait_for_log(SYSLOG, "daemon started")
    for count, (name, password) in enumerate(LOGINS, 1):
        with smtplib.SMTP(HOST, local_hostname="client.example.net") as client:
            client.ehlo()
            client.docmd("AUTH PLAIN", base64.b64encode(f"\0{name}\0{password}".encode()).decode())
            client.mail("lee@example.net")
            client.rcpt("kim@example.org")
        wait_for_log(SYSLOG, "disconnect from ", count)


def vsftpd():
    add_accounts("lee", "ftp")
    Path("/etc/pam.d/vsftpd").write_text("auth required pam_unix.so nodelay\naccount required pam_permit.so\n")
    settings = f"""
        listen=YES listen_address={HOST} local_enable=YES pam_service_name=vsftpd xferlog_enable=YES
        vsftpd_log_file=/run/vsftpd.log secure_chroot_dir=/run/work delay_failed_login=0 seccomp_sandbox=NO
    """
    Path("/run/vsftpd.conf").write_text("\n".join(settings.split()) + "\n")
    start("vsftpd /run/vsftpd.conf")
    wait_for_port(21)
    for count, (name, password) in enumerate(LOGINS, 1):
        with ftplib.FTP(HOST) as client, suppress(ftplib.error_perm):
            client.login(name, password)
        wait_for_log("/run/vsftpd.log", '"\n', 2 * count)
    wait_for_log("/run/vsftpd.log", f"[{HOSTILE}] FAIL")
    shutil.copy("/run/vsftpd.log", ".")


def openvpn():
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    run(f"""
        openssl req -x509 {key} -subj /CN=server -keyout key.pem -out cert.pem 2>/dev/null
        printf '#!/bin/sh\\n[ "$password" = right ]\\n' > /run/check
        chmod +x /run/check
    """)
    start(f"""openvpn --syslog ovpn-server --verb 3 --dev tun --server 10.8.0.0 255.255.255.0 --local {HOST} \
        --ca cert.pem --cert cert.pem --key key.pem --dh none --verify-client-cert none --username-as-common-name \
        --script-security 3 --auth-user-pass-verify /run/check via-env --tmp-dir /run""")
    wait_for_log(SYSLOG, "Initialization Sequence Completed")
    for count, (name, password) in enumerate(LOGINS, 1):
        Path("login").write_text(f"{name}\n{password}\n")
        client = start(f"""openvpn --client --dev null --ifconfig-noexec --route-nopull --remote {HOST} --nobind \
            --ca cert.pem --auth-user-pass login""")
        wait_for_log(SYSLOG, "Peer Connection Initiated", count)
        wait_for_log(SYSLOG, "MULTI: primary virtual IP")
        client.kill()


def postgresql():
    add_accounts("postgres")
    folder = "/var/postgres/data"
    programs = "/usr/lib/postgresql/15/bin"
    as_owner = f"setpriv --reuid postgres --regid postgres --clear-groups env -C / {programs}"
    run(f"{as_owner}/initdb --no-sync --no-locale --auth-local trust --auth-host scram-sha-256 {folder}")
    with open(f"{folder}/postgresql.conf", "a") as settings:
        settings.write(f"""
            listen_addresses = '{HOST}'
            unix_socket_directories = '/var/postgres'
            fsync = off
            jit = off
            shared_preload_libraries = pgaudit
            pgaudit.log = 'role, ddl'
            log_connections = on
            logging_collector = on
            log_destination = 'stderr, syslog, jsonlog, csvlog'
            log_filename = 'postgresql.log'
            log_line_prefix = '%m [%p] %q%u@%d '
        """)
    run(f"{as_owner}/pg_ctl --wait --timeout 90 -D {folder} start")

    def psql(host, name, password, *statements):
        commands = [f"--command={statement}" for statement in statements]
        options = ["--no-psqlrc", f"--host={host}", f"--username={name}", "--dbname=postgres"]
        subprocess.run([f"{programs}/psql", *options, *commands], env={"PGPASSWORD": password}, check=False)

    changes = ["create user lee password 'right'", "create role ops", "grant ops to lee", "drop role ops"]
    psql("/var/postgres", "postgres", "", *changes, "alter system set work_mem = '8MB'")
    for name, password in LOGINS:
        psql(HOST, name, password, "create role kim")
    run(f"{as_owner}/pg_ctl --wait --timeout 90 -D {folder} stop")
    for log in [SYSLOG, *(f"{folder}/log/postgresql.{ending}" for ending in ["log", "json", "csv"])]:
        wait_for_log(log, "database system is shut down")
    run(f"cp {folder}/log/* .")


def mariadb():
    options = "--no-defaults --datadir=/var/mysql --innodb-log-file-size=4M --innodb-use-native-aio=0"
    run(f"mariadb-install-db {options} --skip-name-resolve --skip-test-db --force")
    server = start(f"""mariadbd {options} --user=root --bind-address={HOST} --socket=/run/mysql.sock \
        --pid-file=/run/mysql.pid --skip-name-resolve --log-error=/var/mysql/error.log \
        --plugin-load-add=server_audit --server-audit-logging --server-audit-events=connect,query_dcl""")
    wait_for_log("/var/mysql/error.log", "ready for connections")
    client = ["mariadb", "--no-defaults"]
    changes = "create user lee identified by 'right'; grant select on shop.* to lee"
    subprocess.run([*client, "--socket=/run/mysql.sock", f"--execute={changes}"], check=True)
    for name, password in LOGINS:
        login = [f"--host={HOST}", f"--user={name}", f"--password={password}"]
        subprocess.run([*client, *login, "--execute=create user kim"], check=False)
    wait_for_log("/var/mysql/server_audit.log", ",FAILED_CONNECT,", 2)
    server.terminate()
    server.wait()
    run("cp /var/mysql/*.log .")


isolate()
collect_syslog()
globals()[SERVER]()
