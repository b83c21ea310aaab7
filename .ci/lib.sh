# Shared by the steps. Other people's programs go to $SEALSPOOL_PEERS, outside the repository.
export SEALSPOOL_PEERS=${SEALSPOOL_PEERS:-${TMPDIR:-/tmp}/sealspool-peers}
export DEBIAN_FRONTEND=noninteractive
mkdir -p "$SEALSPOOL_PEERS"

apt_update() {
  [ -n "$(find "$SEALSPOOL_PEERS/apt-updated" -mmin -60 2>/dev/null)" ] && return
  apt-get update -qq
  touch "$SEALSPOOL_PEERS/apt-updated"
}

apt_install() {
  [ "$(dpkg-query -W -f '${db:Status-Abbrev}\n' "$@" 2>/dev/null | grep -c '^ii')" = $# ] && return
  apt_update
  apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$@" >/dev/null
}

# Into $SEALSPOOL_PEERS/venv.
pip_install() {
  [ -x "$SEALSPOOL_PEERS/venv/bin/pip" ] || python3 -m venv "$SEALSPOOL_PEERS/venv"
  "$SEALSPOOL_PEERS/venv/bin/pip" install -q --disable-pip-version-check "$@"
}
