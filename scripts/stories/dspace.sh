# shellcheck shell=bash disable=SC2154
# What scripts/demo --dspace shows: a site is followed, and an embargo is set in its database.

in_dspace() { "$(postgres_bin)/psql" -X --quiet --no-align --tuples-only -v ON_ERROR_STOP=1 "postgres://rightsd@127.0.0.1:$postgres_port/dspace" "$@"; }

step "A made-up DSpace with three items, and a user who has no rights in it yet"
"$(postgres_bin)/psql" -X --quiet "$RIGHTSD_POSTGRES__URL" -c 'CREATE DATABASE dspace' -c 'CREATE ROLE rightsd_reader LOGIN'
in_dspace -c 'SET site.items = 3' -f examples/dspace/schema.sql -f examples/dspace/site.sql
export RIGHTSD_DSPACE__DATABASE_URL=postgres://rightsd_reader@127.0.0.1:$postgres_port/dspace
export RIGHTSD_DSPACE__AGREEMENTS_FROM=2026-01-01 RIGHTSD_DSPACE__SETTLE=2s
show rightsd dspace check | tee "$scratch/check" || true
grep '^GRANT' "$scratch/check" | in_dspace
show rightsd dspace check

step "The first sweep"
start_worker
show rightsd dspace sync --once
settle
show rightsd datasets list
item=$(in_dspace -c "SELECT id('item 1')") file=$(in_dspace -c "SELECT id('file 1.1')")
is_open() {
  curl --silent --fail "$api/api/authz/authorizations/search/objects?type=core.bitstream&uuid=$file&feature=canDownload" |
    grep -q '"totalElements":1'
}
is_open || die "the file should be open"
echo "Everyone may download core-1.csv of the first item."

step "An embargo is set in DSpace's database, and nobody tells rightsd"
show in_dspace -c "UPDATE resourcepolicy SET start_date = current_date + 14 WHERE dspace_object = '$file'"
SECONDS=0
until ! is_open && rightsd agreements get "$item" --number 2 --output "$output/agreement-2.pdf" 2>/dev/null; do
  ((SECONDS < 120)) || die "the embargo did not show; see demo-output/worker.log"
  sleep 0.2
done
echo "The file is closed, and the item has a new agreement."
show rightsd authz who --object "$file"
show rightsd agreements diff "$item" 1 2
show rightsd dspace status

step "Another embargo is added, but the policy that opens the file is left in place"
show in_dspace -c "INSERT INTO resourcepolicy VALUES (id('file 2.1'), 0, id('Anonymous'), NULL, current_date + 365)"
show rightsd dspace audit --output "$output/audit.html"

step "The agreements"
rightsd agreements get "$item" --number 1 --output "$output/agreement-1.pdf"
ls "$output"/agreement-*.pdf
