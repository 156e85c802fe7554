#!/bin/bash
# The container's entry point: serve, health, add-account NAME, or any other command.
set -euo pipefail

export MHPOPDRC=${MHPOPDRC:-/etc/mhpopd/mhpopdrc}
accounts=$(dirname "$MHPOPDRC")/accounts
homes=/srv/mail
first_uid=10000

fail() {
  echo "mhpopd-container: $*" >&2
  exit 1
}

# Makes whatever is missing of the server file, the accounts file and the certificate.
set_up() {
  local flags=()
  if [ ! -e "$MHPOPDRC" ]; then
    flags=(--hostname "${MHPOPD_HOSTNAME:-localhost}" --relay "${MHPOPD_RELAY:-none}" --accounts "$accounts")
  fi
  case ${MHPOPD_IMAP:-no} in
    yes) flags+=(--imap) ;;
    no) flags+=(--no-imap) ;;
    *) fail "MHPOPD_IMAP: expected yes or no, found \"$MHPOPD_IMAP\"" ;;
  esac
  mhctl init --no-prompt --no-units "${flags[@]}" | sed '/^Next steps:/,$d'
}

# mhimapd runs only where the server file gives it a port.
has_imap() {
  [ -n "$(setting imapport '')$(setting imapsport '')" ]
}

# Runs the servers until one of them ends, which a stop makes all do.
serve() {
  # Process 1 ignores a signal that has no handler.
  trap 'exit 0' TERM INT
  set_up
  grep -q '^\[' "$accounts" 2>/dev/null || echo 'Nobody can log in yet; run: mhpopd-container add-account NAME'
  mhpopd -i -s "$MHPOPDRC" &
  local pids=($!)
  mhsmtpd -i -s "$MHPOPDRC" &
  pids+=($!)
  if has_imap; then
    mhimapd -i -s "$MHPOPDRC" &
    pids+=($!)
  fi

  local stopping='' reloaded=yes
  trap 'stopping=yes' TERM INT
  trap 'reloaded=yes; kill -HUP "${pids[@]}"' HUP
  while [ -n "$reloaded" ] && [ -z "$stopping" ]; do
    reloaded=''
    wait -n || true
  done
  trap '' TERM INT HUP
  kill -TERM "${pids[@]}" 2>/dev/null || true
  wait
  [ -n "$stopping" ] || fail 'a server ended by itself'
}

# The last value of a setting in the server file, or else $2.
setting() {
  local value
  value=$(sed -n "s/^$1[[:space:]]*:[[:space:]]*\([^[:space:]]\+\).*/\1/Ip" "$MHPOPDRC" | tail -n 1)
  echo "${value:-$2}"
}

# Checks that the greeting on port $1 starts with $2, and leaves with the command $3 or QUIT.
greets() {
  local greeting
  exec 3<>"/dev/tcp/$(setting listen 127.0.0.1 | tr -d '[]')/$1"
  read -r -t 5 greeting <&3 || fail "no greeting on port $1"
  printf '%s\r\n' "${3:-QUIT}" >&3
  [[ $greeting == "$2"* ]] || fail "port $1 says: $greeting"
}

# Each account gets a uid of its own, so that none can read another's mail.
add_account() {
  [[ $# == 1 && $1 =~ ^[[:alnum:]_][[:alnum:]_.@+-]*$ ]] || fail 'usage: add-account NAME, of letters, digits and _.@+-'
  local name=$1 home=$homes/$1 uid
  [ -e "$accounts" ] || set_up
  exec 9>>"$accounts"
  flock 9
  ! grep -qxF "[$name]" "$accounts" || fail "$name exists; mhpasswd $name sets the password"
  if [ -e "$home" ]; then
    # Mail that was brought along keeps its owner.
    uid=$(stat -c %u "$home")
    [ "$uid" != 0 ] && [ "$(stat -c %g "$home")" != 0 ] ||
      fail "$home belongs to root or to root's group; give it ids of its own with chown -R UID:GID"
  else
    uid=$({
      echo $((first_uid - 1))
      sed -n 's/^[[:space:]]*uid[[:space:]]*=[[:space:]]*\([0-9]\+\).*/\1/Ip' "$accounts"
      find "$homes" -mindepth 1 -maxdepth 1 -printf '%U\n'
    } | sort -n | tail -n 1)
    uid=$((uid + 1))
    (
      umask 077
      mkdir -p "$home/Mail/inbox"
      printf 'Path: Mail\nDraft-Folder: drafts\nMailDrop: %s/maildrop\n' "$home" >"$home/.mh_profile"
    )
    chown -R "$uid:$uid" "$home"
  fi
  printf '\n[%s]\nhome = %s\nuid = %s\ngid = %s\n' "$name" "$home" "$uid" "$(stat -c %g "$home")" >&9
  exec 9>&-
  mhpasswd "$name" || fail "$name has no password and cannot log in; run: mhpasswd $name"
}

case ${1:-serve} in
  serve) serve ;;
  health)
    greets "$(setting pop3port 110)" +OK
    greets "$(setting smtpport 25)" 220
    ! has_imap || greets "$(setting imapport 143)" '* OK' 'a LOGOUT'
    ;;
  add-account) add_account "${@:2}" ;;
  *) exec "$@" ;;
esac
