#!/usr/bin/env bash
# Run the suites of `make check`, `make test` or `make test-release`, two at a time.
# Arguments: that target's name, then the Pythons of the newest Spark and of Spark 3.5.
set -uo pipefail
target=$1 newest=$2 oldest=${3:-}
taken=$(mktemp -d)
trap 'rm -rf "$taken"' EXIT

# Run a suite, unless the other lane has taken it.
suite() {
  local name=$1 python=$2 output
  shift 2
  mkdir "$taken/$name" 2>/dev/null || return 0
  output=$("$python" -m pytest -q -p no:cacheprovider --show-capture=no --tb=short "$@" 2>&1) || failed=1
  printf '\n== %s\n%s\n' "$name" "$output"
}

# The long suites go first, and the short ones even out the lanes.
lane() {
  local failed=0
  case $target in
    check)
      suite "the newest Spark" "$newest" --quick tests/spark tests/cluster
      suite "the sketch, the layout and the manual" "$newest" --quick tests/sketch tests/test_{layout,manual}.py
      ;;
    test)
      suite "the newest Spark" "$newest" -m "not one_spark" tests/spark
      suite "Spark 3.5, with the oldest libraries" "$oldest" --quick tests/spark tests/sketch/test_{duckdb,golden_files,values}.py
      suite "Spark Connect" "$newest" --quick tests/spark --connect
      suite "a standalone cluster, local mode and compiled kernels" "$newest" tests/cluster
      suite "the sketch" "$newest" tests/sketch
      suite "the layout, the manual and the benchmarks" "$newest" tests/test_*.py
      ;;
    test-release)
      suite "the slow tests on Spark" "$newest" --release tests/spark
      suite "installs" "$newest" --release tests/release/test_installs.py
      suite "Spark 4.1 to 4.3" "$newest" --release tests/release/test_versions.py -k "not 4_0"
      suite "Spark 4.0" "$newest" --release tests/release/test_versions.py -k 4_0
      suite "the slow tests of the sketch" "$newest" --release tests/sketch
      suite "the slow tests of a cluster and the benchmarks" "$newest" --release tests/cluster tests/test_*.py
      suite "the slow tests of one Spark" "$newest" -m one_spark tests/spark
      suite "Spark 3.5, in full" "$oldest" -m "not one_spark" tests/spark
      suite "Spark Connect, in full" "$newest" -m "not one_spark" tests/spark --connect
      ;;
    *) echo "There is no target '$target'." >&2 && failed=1 ;;
  esac
  return $failed
}

echo "Compiling the kernels that have changed, once for each environment."
for python in "$newest" ${oldest:+"$oldest"}; do
  "$python" -m spark_lcsketch warm || exit 1
done

echo "Running the tests. Each suite reports when it ends."
lane &
first=$!
lane
status=$?
wait $first || status=1
exit $status
