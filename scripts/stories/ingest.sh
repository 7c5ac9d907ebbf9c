# shellcheck shell=bash disable=SC2154
# What scripts/demo --ingest shows: a back catalogue, a new deposit, its acceptance, and a download guard.

python=$DATA_HOME/example-venv/bin/python
read -r nginx_port driver_port < <(free_ports 2)
site=http://127.0.0.1:$nginx_port
export RIGHTSD_API__BASE_URL=$site
start_worker

step "The archive's files behind nginx, and the agreements that were signed on paper"
mkdir -p "$output/signed" "$scratch/nginx"
cp examples/ingest/old-deposits.csv "$output"
for dataset in old-1 old-2 old-3 new-1; do
  mkdir -p "$output/files/$dataset"
  echo "depth,count" >"$output/files/$dataset/data.csv"
  echo "name,signed" >"$output/files/$dataset/consent forms.csv"
  [[ $dataset == new-1 ]] ||
    "$DATA_HOME/venv/bin/weasyprint" - "$output/signed/$dataset.pdf" <<<"<h1>The signed agreement of $dataset</h1>"
done
sed "s|127.0.0.1:8080|127.0.0.1:$api_port|; s|root /srv/archive|root \"$output\"|" deploy/nginx/downloads.conf >"$scratch/nginx/site.conf"
start_service nginx "$nginx_port"
wait_for_services

step "The publisher brings in the back catalogue, and takes a new deposit"
"$python" examples/ingest/publisher.py "$RIGHTSD_AMQP__URL" "$output/old-deposits.csv" | tee "$scratch/published"

step "The depositor opens the link in Chromium, and presses the button"
"$python" examples/ingest/depositor.py "$(tail -n 1 "$scratch/published")" "$output/acceptance.png" "$driver_port"
echo "The page was $output/acceptance.png"
settle
show rightsd agreements list
show rightsd agreements verify
show rightsd dead list

step "nginx asks rightsd before it serves a file"
for path in new-1/data.csv new-1/consent%20forms.csv old-1/data.csv/../consent%20forms.csv; do
  curl --silent --path-as-is --output /dev/null --write-out "%{http_code} /files/$path\n" "$site/files/$path"
done
