# For instances that are scraped as job="auditsink". With several installations
# in one Prometheus, add the label that tells them apart to each aggregation.
groups:
  - name: auditsink
    rules:
      - alert: AuditsinkDown
        expr: absent(up{job="auditsink"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance answers, so nothing is ingested."
          runbook: docs/runbook.md#auditsinkdown
      - alert: AuditsinkRestarting
        expr: changes(process_start_time_seconds{job="auditsink"}[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          runbook: docs/runbook.md#auditsinkrestarting
      - alert: AuditsinkNotReady
        expr: auditsink_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready, and its /readyz says why."
          runbook: docs/runbook.md#auditsinknotready
      - alert: AuditsinkRetrying
        expr: sum by (dependency) (increase(auditsink_retries_total[5m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Calls to {{ $labels.dependency }} keep failing."
          runbook: docs/runbook.md#auditsinkretrying
      - alert: AuditsinkStalled
        expr: |
          max by (topic, partition) (auditsink_lag_offsets) > 0
          and on () sum(increase(auditsink_batch_seconds_count{stage="publish"}[5m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Records wait in {{ $labels.topic }}, and no batch is published."
          runbook: docs/runbook.md#auditsinkstalled
      - alert: AuditsinkLagging
        expr: sum by (topic) (max by (topic, partition) (auditsink_lag_offsets)) > 100000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} is {{ $value }} offsets behind."
          runbook: docs/runbook.md#auditsinklagging
      - alert: AuditsinkSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(auditsink_delay_seconds_bucket[5m]))) > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Records take over a minute to reach both sinks."
          runbook: docs/runbook.md#auditsinkslow
      - alert: AuditsinkRecordsRefused
        expr: sum by (reason) (increase(auditsink_records_total{fate="dead_letter"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records were refused for {{ $labels.reason }}."
          runbook: docs/runbook.md#auditsinkrecordsrefused
      - alert: AuditsinkDeadLettersWaiting
        expr: max(auditsink_dead_letters_waiting) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} dead letters wait for a retry or a discard."
          runbook: docs/runbook.md#auditsinkdeadletterswaiting
      - alert: AuditsinkOutboxStuck
        expr: max(auditsink_outbox_requests) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Retries and auditsink's own events do not reach the internal topic."
          runbook: docs/runbook.md#auditsinkoutboxstuck
      - alert: AuditsinkStampOverdue
        expr: max(auditsink_stamp_overdue) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The ledger's checkpoints are not being time-stamped."
          runbook: docs/runbook.md#auditsinkstampoverdue
      - alert: AuditsinkWitnessForked
        expr: max(auditsink_witnesses_forked) > 0
        labels: {severity: critical}
        annotations:
          summary: "A witness says that it has cosigned a history which the ledger does not continue."
          runbook: docs/runbook.md#auditsinkwitnessforked
      - alert: AuditsinkWitnessFailing
        expr: max(auditsink_cosignature_age_seconds) > 600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A witness has stopped cosigning the ledger's checkpoints."
          runbook: docs/runbook.md#auditsinkwitnessfailing
      - alert: AuditsinkCatalogStale
        expr: auditsink_catalog_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot read its catalogue or producers file, and keeps the last good one."
          runbook: docs/runbook.md#auditsinkcatalogstale
      # A refill at start may be over before the first scrape, and show no increase.
      - alert: AuditsinkRefilled
        expr: |
          increase(auditsink_refilled_total[30m]) > 0
          or (auditsink_refilled_total > 0 and time() - process_start_time_seconds < 1800)
        labels: {severity: warning}
        annotations:
          summary: "Postgres had lost commits, and {{ $labels.instance }} has refilled it."
          runbook: docs/runbook.md#auditsinkrefilled
      - alert: AuditsinkJobFailing
        expr: auditsink_job_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The task {{ $labels.task }} keeps failing on {{ $labels.instance }}, and its log says why."
          runbook: docs/runbook.md#auditsinkjobfailing
      # Keep the limit well above --checkpoint-heartbeat.
      - alert: AuditsinkNotSealing
        expr: time() - max(auditsink_checkpoint_timestamp_seconds) > 120
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "No checkpoint is signed, so the loss of new batches would not show."
          runbook: docs/runbook.md#auditsinknotsealing
      - alert: AuditsinkUntrustedStatements
        expr: max(auditsink_untrusted_statements) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} statements are forged, or from an instance without a trusted key."
          runbook: docs/runbook.md#auditsinkuntrustedstatements
      - alert: AuditsinkArchiveOverdue
        expr: max(auditsink_archive_overdue_seconds) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sealed events do not reach the archive."
          runbook: docs/runbook.md#auditsinkarchiveoverdue
      - alert: AuditsinkLakeBehind
        expr: max(auditsink_lake_lag_seconds) > 1800
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sealed events and erasures do not reach the lake."
          runbook: docs/runbook.md#auditsinklakebehind
      - alert: AuditsinkRetentionOverdue
        expr: max(auditsink_retention_overdue_months) > 0
        for: 1d
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} months are past their retention and under no hold, and cannot be dropped."
          runbook: docs/runbook.md#auditsinkretentionoverdue
      - alert: AuditsinkAlertRulesStale
        expr: auditsink_alert_rules_stale == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot read its alert rules, and keeps the last good ones."
          runbook: docs/runbook.md#auditsinkalertrulesstale
      - alert: AuditsinkAlertsUndelivered
        expr: max(auditsink_webhook_delay_seconds) > 300
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "An audit alert has waited {{ $value | humanizeDuration }} for a receiver of webhooks."
          runbook: docs/runbook.md#auditsinkalertsundelivered
