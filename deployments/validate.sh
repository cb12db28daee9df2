#!/usr/bin/env bash
# Validates what can be without a container engine. internal/dev/e2e/operating holds
# the same files to the binary's metrics and settings.
set -euo pipefail
cd "$(dirname "$0")"

command -v promtool >/dev/null || { echo "promtool is missing: it comes with Prometheus" >&2; exit 1; }
venv=../.cache/venv-deployments
if ! cmp -s requirements-lint.txt $venv/installed; then
  python3 -m venv $venv
  $venv/bin/pip install --quiet -r requirements-lint.txt
  cp requirements-lint.txt $venv/installed
fi

$venv/bin/check-jsonschema --builtin-schema vendor.compose-spec compose.yaml
$venv/bin/kubernetes-validate --strict kubernetes/*.yaml
promtool check rules prometheus/alerts.yaml
promtool test rules prometheus/alerts_test.yaml

# promtool parses queries only in rules, so the dashboard's are dressed as such.
python3 - >$venv/dashboard-rules.json <<'END'
import json
panels = json.load(open("grafana/dashboard.json"))["panels"]
queries = [target["expr"].replace("$__rate_interval", "5m") for panel in panels for target in panel["targets"]]
print(json.dumps({"groups": [{"name": "dashboard", "rules": [{"record": f"q{n}", "expr": q} for n, q in enumerate(queries)]}]}))
END
promtool check rules $venv/dashboard-rules.json
