#!/usr/bin/env bash
# Builds auditsink with one more migration at a time. The upgrade suite must pass
# with a harmless one, and fail with each broken one. The tree is not changed.
set -euo pipefail
cd "$(dirname "$0")/../../../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

go test -c -o "$work/suite" ./internal/dev/e2e/upgrade
migrations=("$PWD"/sink/postgres/migrations/*.sql)
newest=$(basename "${migrations[${#migrations[@]} - 1]}")
next=$(printf '%s/sink/postgres/migrations/%05d_mutant.sql' "$PWD" $((10#${newest%%_*} + 1)))
printf '{"Replace": {"%s": "%s"}}' "$next" "$work/mutant.sql" >"$work/overlay.json"

build() {
  printf -- '-- +goose Up\n-- +goose StatementBegin\n%s\n-- +goose StatementEnd\n' "$1" >"$work/mutant.sql"
  go build -overlay "$work/overlay.json" -ldflags=-w -o "$work/mutant" ./cmd/auditsink
}
suite() { AUDITSINK_TEST_BINARY="$work/mutant" "$work/suite" -test.v -test.run "$1" >"$work/log" 2>&1; }
fail() { cat "$work/log" >&2; echo "FAIL: $1" >&2; exit 1; }

# mutate WHAT TEST FINDING SQL
mutate() {
  local what=$1 test=$2 finding=$3
  build "$4"
  ! suite "^$test\$" || fail "$test passes with a migration that $what"
  echo "With a migration that $what, $test fails:"
  grep -E -m1 "$finding" "$work/log" || fail "it fails, but does not say: $finding"
}

build 'ALTER TABLE audit.events ADD mutant text; ALTER TABLE audit.loaded_events ADD mutant text; CREATE TABLE audit.mutant ();'
suite . || fail "the suite fails with a harmless migration"
echo "With a migration that only adds, the suite passes:"
grep -E 'the release (keeps working|stops)' "$work/log"

mutate "alters stored events" TestMainGoesOnFromWhatAReleaseStored 'audit.events: [0-9]+ of .* changed or gone' \
  'UPDATE audit.events SET detail = jsonb_strip_nulls(detail);'
mutate "makes the schema ignore holds" TestMainGoesOnFromWhatAReleaseStored 'the schema enforces the hold: got 0' \
  "CREATE OR REPLACE FUNCTION audit.why_kept(moment timestamptz, archived bigint) RETURNS text LANGUAGE sql AS 'SELECT NULL::text';"
mutate "loses duplicates" TestInstancesAreReplacedUnderLoad '^ +lost: [0-9]+$' \
  "CREATE FUNCTION audit.lose() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM audit.duplicates; RETURN NULL; END';
   CREATE TRIGGER lose AFTER INSERT ON audit.duplicates EXECUTE FUNCTION audit.lose();"
echo "The suite noticed each of them."
