#!/usr/bin/env bash
# Run every suite, in two lanes at once. Arguments: the Pythons of the newest Spark and of 3.5.
set -uo pipefail
newest=$1 oldest=$2

suite() {
  local name=$1 python=$2 output status
  shift 2
  output=$("$python" -m pytest -q -p no:cacheprovider --show-capture=no --tb=short "$@" 2>&1)
  status=$?
  printf '\n== %s\n%s\n' "$name" "$output"
  return $status
}

first_lane() {
  local failed=0
  suite "the sketch, the layout and the benchmarks" "$newest" tests/sketch tests/test_*.py || failed=1
  suite "the newest Spark" "$newest" tests/spark || failed=1
  return $failed
}

second_lane() {
  local failed=0
  suite "Spark 3.5, with the oldest libraries" "$oldest" -m "not one_spark" tests/spark tests/sketch/test_{golden_files,values}.py || failed=1
  suite "Spark Connect" "$newest" -m "not one_spark" tests/spark --connect || failed=1
  suite "a standalone cluster, local mode and the compile cache" "$newest" tests/cluster || failed=1
  return $failed
}

echo "Running the tests. Each suite reports when it ends."
first_lane &
first=$!
second_lane
status=$?
wait $first || status=1
exit $status
