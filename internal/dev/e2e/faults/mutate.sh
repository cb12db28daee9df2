#!/usr/bin/env bash
# Builds auditsink without one safeguard at a time, and checks that the fault
# suite's checker notices. The tree is not changed.
set -euo pipefail
cd "$(dirname "$0")/../../../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

go test -c -o "$work/suite" ./internal/dev/e2e/faults
go build -o "$work/intact" ./cmd/auditsink

suite() { AUDITSINK_TEST_BINARY="$work/$1" "$work/suite" -test.run "^$2\$" >"$work/log" 2>&1; }
fail() { cat "$work/log" >&2; echo "FAIL: $1" >&2; exit 1; }

# mutate NAME TEST FILE OLD NEW
mutate() {
  local name=$1 test=$2 file=$3 old=$4 new=$5 text
  : >"$work/log"
  text=$(<"$file")
  [[ $text == *"$old"* ]] || fail "$file no longer holds: $old"
  printf '%s\n' "${text/"$old"/"$new"}" >"$work/mutant.go"
  printf '{"Replace": {"%s": "%s"}}' "$PWD/$file" "$work/mutant.go" >"$work/overlay.json"
  go build -overlay "$work/overlay.json" -o "$work/mutant" ./cmd/auditsink

  suite intact "$test" || fail "$test fails even with $name"
  ! suite mutant "$test" || fail "$test passes without $name"
  echo "Without $name, $test fails:"
  grep -E -A1 '^ +(lost|duplicated): [0-9]+$' "$work/log" || fail "the checker found nothing lost or duplicated"
}

mutate "the fence" TestTheFenceStopsAStaleOwnersOtherVerdict sink/postgres/positions.go \
  'AND next_offset = $4`,
		a.TopicID' 'AND $4::bigint >= 0`,
		a.TopicID'
mutate "the replay" TestKillAtEachBoundary processor/batch.go \
  'records = append(records, replay...)' '_ = replay'
mutate "the produce check" TestARefusedProduceHoldsTheOffsetsBack sink/topics/produce.go \
  'results <- err' 'results <- nil'
echo "The suite noticed each of them."
