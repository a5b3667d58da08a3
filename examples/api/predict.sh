#!/bin/sh
# Fit, and predict for a new hospital, with curl.
set -eu

api() {
  route=$1
  shift
  curl --silent --show-error --fail-with-body "$METAHUNT_URL/v1/$route" \
    --header "Authorization: Bearer $METAHUNT_TOKEN" --header "Content-Type: application/json" "$@"
}

# jq does this too, where it is installed.
field() {
  python3 -c 'import json, sys; print(json.load(sys.stdin)[sys.argv[1]])' "$1"
}

fit=$(api analyses/recovery/fits --data '{}') || { echo "$fit" >&2; exit 1; }
id=$(echo "$fit" | field id)
while state=$(api "fits/$id" | field state); [ "$state" = queued ] || [ "$state" = running ]; do
  sleep 1
done

api analyses/recovery/predictions --data '{
  "fit": "'"$id"'",
  "targets": [{"setting": "rural", "beds": 150, "mean_age": 52}],
  "alpha": 0.2,
  "functional": "mean"
}'
