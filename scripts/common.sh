# shellcheck shell=bash disable=SC2034
# What the scripts share.

DATA_HOME=${XDG_DATA_HOME:-$HOME/.local/share}/rightsd

die() {
  echo "$(basename "$0"): $*" >&2
  exit 1
}

# Puts that version of a Cargo subcommand on the PATH. It is built without optimisation, which takes
# a fraction of the time.
install_cargo_tool() {
  local name=$1 version=$2
  PATH=$DATA_HOME/tools/bin:$PATH
  [[ $("$name" --version 2>/dev/null) == *" $version" ]] ||
    cargo install --quiet --locked --debug --config profile.dev.debug=false --root "$DATA_HOME/tools" "$name@$version"
}

# The folder with initdb. Debian keeps one for each version, off the PATH.
postgres_bin() {
  local initdb
  initdb=$(find /usr/lib/postgresql/*/bin/initdb 2>/dev/null | sort -V | tail -n 1) || true
  [[ -n $initdb ]] || initdb=$(command -v initdb) || return
  dirname "$initdb"
}

# The folder with RabbitMQ's own scripts. Those on Debian's PATH insist on the system's node.
rabbitmq_bin() {
  local server=/usr/lib/rabbitmq/bin/rabbitmq-server
  [[ -x $server ]] || server=$(command -v rabbitmq-server) || return
  dirname "$server"
}

# Prints that many different loopback ports that are free now. Each is left with a closed connection,
# so for a minute the system gives it to no other program that asks for any port.
free_ports() {
  python3 -c '
import socket, sys
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(int(sys.argv[1]))]
for listener in held:
    with socket.create_connection(listener.getsockname()):
        listener.accept()[0].close()
print(*(listener.getsockname()[1] for listener in held))' "$1"
}

# Keeps the caller's own settings and credentials from the private services.
isolate() {
  unset "${!RIGHTSD_@}" "${!AWS_@}" "${!OTEL_@}"
  export AWS_ACCESS_KEY_ID=local AWS_SECRET_ACCESS_KEY=local-secret AWS_REGION=us-east-1
  export AWS_EC2_METADATA_DISABLED=true AWS_CONFIG_FILE=/dev/null AWS_SHARED_CREDENTIALS_FILE=/dev/null
  export NO_PROXY=127.0.0.1,localhost no_proxy=127.0.0.1,localhost
}

step() { printf '\n== %s\n' "$*"; }

# Makes the folder `scratch` for private services. They end when descriptor 3 closes, however the
# script does, so whatever else runs in the background must be started with `3>&-`.
prepare_services() {
  scratch=$(mktemp -d) services=()
  chmod 755 "$scratch"
  mkfifo "$scratch/alive"
  exec 3<>"$scratch/alive"
}

# Takes the name of a service that scripts/service knows, and its port.
start_service() {
  scripts/service "$1" "$scratch/$1" "$2" <"$scratch/alive" >"$scratch/$1.state" 3>&- &
  services+=("$1:$!")
}

wait_for_services() {
  local service
  for service in "${services[@]}"; do
    until [[ -s $scratch/${service%:*}.state ]]; do
      kill -0 "${service#*:}" 2>/dev/null || die "${service%:*} did not start"
      sleep 0.2
    done
    echo "${service%:*} is up"
  done
  services=()
}

# Waits until every process in the background has ended, and removes the services' files.
stop_services() {
  exec 3>&-
  wait
  rm -rf "$scratch"
}

wait_for_worker() {
  local process=$1 ops_port=$2 log=$3
  until curl --silent --fail --output /dev/null "http://127.0.0.1:$ops_port/readyz"; do
    kill -0 "$process" 2>/dev/null || die "the worker ended: $(tail -n 3 "$log")"
    sleep 0.2
  done
}

# Installs that release of Debian in a folder, with one package more than the least. DEBIAN_MIRROR
# names a mirror, which may be a snapshot whose lists have expired.
fresh_debian() {
  local suite=$1 folder=$2 package=$3
  command -v mmdebstrap >/dev/null || die "install mmdebstrap"
  mmdebstrap --quiet --variant=apt "--include=$package" ${DEBIAN_MIRROR:+'--aptopt=Acquire::Check-Valid-Until "false"'} \
    "$suite" "$folder" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"}
}
