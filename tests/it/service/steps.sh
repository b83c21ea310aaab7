# Shared by the scripts that run inside a booted container. A script stops at the first step that fails.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; journalctl --no-pager -n 30 -u "sealspool*"' ERR
data=/var/lib/sealspool
config=/etc/sealspool/sealspool.toml

step() { echo "== $* (${SECONDS}s)"; }
fails() { if "$@"; then return 1; fi; }
eventually() {
  for _ in $(seq 200); do "$@" >/dev/null 2>&1 && return; sleep 0.2; done
  "$@"
}
say() { logger --socket /run/sealspool/log.sock --socket-errors=on "$@"; }
stored() { zstdcat $data/segments/*.zst | grep -F -- "$1"; }
journal_has() { journalctl --no-pager "${@:2}" | grep -F -- "$1"; }
property() { systemctl show --value --property "$2" "$1"; }
as_ana() { ssh -q -i /test/key -o StrictHostKeyChecking=no ana@127.0.0.1 "$1"; }
entries() { zstdcat $data/segments/*.zst | jq -c '.entry // empty'; }
# Whether so many entries meet a condition in jq's language.
count_is() {
  local found
  found=$(entries | jq -c "select($2)")
  [ "$(grep -c . <<<"$found")" = "$1" ] || { head -c 5000 <<<"$found"; return 1; }
}
