# promtool test rules alerts_test.yaml. Each test lists every alert that fires.
rule_files: [alerts.yaml]
tests:
  - name: a busy installation, whose instances both report the lag
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_lag_offsets{topic="t",partition="0",instance="a"}', values: 60000x90}
      - {series: 'auditsink_lag_offsets{topic="t",partition="0",instance="b"}', values: 60000x90}
      - {series: 'auditsink_batch_seconds_count{stage="publish"}', values: 0+100x90}
      - {series: 'auditsink_records_total{fate="dead_letter",reason="bad_framing"}', values: 4x90}
      - {series: 'auditsink_ready', values: 1x68 0 0 1}
      - {series: 'auditsink_retries_total{dependency="kafka"}', values: 0x60 3x30}
      - {series: 'auditsink_dead_letters_waiting', values: 0x90}
      - {series: 'auditsink_checkpoint_timestamp_seconds', values: 0+60x90}
      - {series: 'auditsink_job_failing{task="seal"}', values: 0x68 1 1 0}
      - {series: 'auditsink_untrusted_statements', values: 0x90}
      - {series: 'auditsink_refilled_total{job="auditsink"}', values: 9x90}
      - {series: 'process_start_time_seconds{job="auditsink"}', values: 0x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples: []

  - name: an idle one
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_lag_offsets{topic="t",partition="0",instance="a"}', values: 0x90}
      - {series: 'auditsink_batch_seconds_count{stage="publish"}', values: 0x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples: []

  - name: a crash loop
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x3 0x9}
      - {series: 'process_start_time_seconds{job="auditsink"}', values: 0+60x3}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AuditsinkDown"}', value: 1}
          - {labels: '{alertname="AuditsinkRestarting"}', value: 1}

  - name: an outage
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_ready', values: 0x90}
      - {series: 'auditsink_retries_total{dependency="postgres"}', values: 0+30x90}
      - {series: 'auditsink_lag_offsets{topic="t",partition="0",instance="a"}', values: 5x90}
      - {series: 'auditsink_batch_seconds_count{stage="publish"}', values: 7x90}
      - {series: 'auditsink_outbox_requests', values: 1x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AuditsinkNotReady"}', value: 1}
          - {labels: '{alertname="AuditsinkRetrying"}', value: 1}
          - {labels: '{alertname="AuditsinkStalled"}', value: 1}
          - {labels: '{alertname="AuditsinkOutboxStuck"}', value: 1}

  - name: too much load
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_lag_offsets{topic="t",partition="0",instance="a"}', values: 200000x90}
      - {series: 'auditsink_batch_seconds_count{stage="publish"}', values: 0+100x90}
      - {series: 'auditsink_delay_seconds_bucket{le="60"}', values: 0+10x90}
      - {series: 'auditsink_delay_seconds_bucket{le="300"}', values: 0+100x90}
      - {series: 'auditsink_delay_seconds_bucket{le="+Inf"}', values: 0+100x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AuditsinkLagging"}', value: 1}
          - {labels: '{alertname="AuditsinkSlow"}', value: 1}

  - name: the first dead letter, and a broken catalogue
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_records_total{fate="dead_letter",reason="bad_framing"}', values: 0x5 1x5}
      - {series: 'auditsink_dead_letters_waiting', values: 0x5 1x5}
      - {series: 'auditsink_catalog_stale', values: 1x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="AuditsinkRecordsRefused"}', value: 1}
          - {labels: '{alertname="AuditsinkCatalogStale"}', value: 1}

  - name: no authority answers
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_stamp_overdue', values: 0x10 1x80}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AuditsinkStampOverdue"}', value: 1}

  - name: a witness that knows another history
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_witnesses_forked', values: 1x90}
      - {series: 'auditsink_cosignature_age_seconds', values: 0+60x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="AuditsinkWitnessForked"}', value: 1}
          - {labels: '{alertname="AuditsinkWitnessFailing"}', value: 1}

  - name: a dead letter that was left
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_records_total{fate="dead_letter",reason="bad_framing"}', values: 1x90}
      - {series: 'auditsink_dead_letters_waiting', values: 1x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - {labels: '{alertname="AuditsinkDeadLettersWaiting"}', value: 1}

  - name: a refill before the first scrape
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_refilled_total{job="auditsink"}', values: 9x90}
      - {series: 'process_start_time_seconds{job="auditsink"}', values: 0x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="AuditsinkRefilled"}', value: 1}

  - name: a halted sealer, and a forged statement
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x90}
      - {series: 'auditsink_job_failing{task="seal"}', values: 1x90}
      - {series: 'auditsink_checkpoint_timestamp_seconds', values: 60x90}
      - {series: 'auditsink_untrusted_statements', values: 1x90}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AuditsinkJobFailing"}', value: 1}
          - {labels: '{alertname="AuditsinkNotSealing"}', value: 1}
          - {labels: '{alertname="AuditsinkUntrustedStatements"}', value: 1}

  - name: an archive that is stuck, and so holds retention up
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x1500}
      - {series: 'auditsink_archive_overdue_seconds', values: 0+60x1500}
      - {series: 'auditsink_retention_overdue_months', values: 1x1500}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1450m
        exp_samples:
          - {labels: '{alertname="AuditsinkArchiveOverdue"}', value: 1}
          - {labels: '{alertname="AuditsinkRetentionOverdue"}', value: 1}

  - name: a lake that is down
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x40}
      - {series: 'auditsink_lake_lag_seconds', values: 0+60x40}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 38m
        exp_samples:
          - {labels: '{alertname="AuditsinkLakeBehind"}', value: 1}

  - name: a receiver of webhooks that is down for ten minutes
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x20}
      - {series: 'auditsink_webhook_delay_seconds', values: 0+60x10 0x10}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 9m
        exp_samples:
          - {labels: '{alertname="AuditsinkAlertsUndelivered"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples: []

  - name: a broken file of alert rules
    interval: 1m
    input_series:
      - {series: 'up{job="auditsink"}', values: 1x20}
      - {series: 'auditsink_alert_rules_stale', values: 1x20}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="AuditsinkAlertRulesStale"}', value: 1}
