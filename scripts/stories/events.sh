# shellcheck shell=bash disable=SC2154
# What scripts/demo shows by default: an ingest system publishes a dataset, and changes it.

start_worker
dataset=easy-dataset:1042
depositor=9b2f1c34-0d6a-4a55-8f0e-2f4f6f1a0001
token=$(rightsd token --eperson $depositor)
# Prints a Python expression about the JSON `reply` to a request as the depositor.
ask() {
  echo "GET $1"
  curl --silent --fail --header "Authorization: Bearer $token" "$api$1" |
    python3 -c "import json, sys; reply = json.load(sys.stdin); print('  →', $2)"
}

step "A submission form"
show rightsd forms publish examples/submission-forms.xml
settle
ask /api/config/submissionforms/cores '[field["label"] for row in reply["rows"] for field in row["fields"]]'

step "A dataset is ingested, and gets its agreement"
show rightsd publish examples/events/0-site.jsonl examples/events/1-dataset-ingested.json
settle
show rightsd agreements list $dataset

step "A licence is chosen by answering questions, which makes a second version"
ask '/api/config/submissioncclicenses/search/rightsByQuestions?license=standard&answer_commercial=y&answer_derivatives=sa' 'reply["url"]'
show rightsd publish examples/events/2-licence-chosen.json
settle
show rightsd agreements list $dataset

step "A file is closed under embargo, and open to its depositor"
file=$(python3 -c 'import uuid; print(uuid.uuid5(uuid.UUID("7c9e6679-7425-40de-944b-e07fc1f90ae7"), "file:cores/core-01.csv"))')
question="/api/authz/authorizations/search/objects?type=core.bitstream&uuid=$file&feature=canDownload"
ask "$question" '"everyone may download" if reply["page"]["totalElements"] else "closed to the public"'
ask "$question&eperson=$depositor" '"the depositor may download" if reply["page"]["totalElements"] else "closed to the depositor"'
show rightsd authz explain --feature canDownload --object "$file"

step "An event reuses a version, becomes a dead letter, and is replayed with a correction"
correction() { echo '{"type": "dataset.metadata-changed", "data": {"id": "'$dataset'", "version": '"$1"', "language": "nl"}}'; }
correction 2 | show rightsd publish -
settle
show rightsd dead list
correction 3 | show rightsd dead replay 1 --edit -
settle
show rightsd agreements list $dataset
show rightsd agreements verify

step "The agreements"
for number in 1 2 3; do
  rightsd agreements get $dataset --number $number --output "$output/agreement-$number.pdf"
  echo "$output/agreement-$number.pdf"
done
