version: 1
name: log-health
title: The log's own health
description: What was lost or refused, who read the log, and how its holds, catalogue, rules and settings changed.
supports:
  - "SOC 2, CC7.2: systems are monitored for anomalies."
  - "HIPAA, 45 CFR 164.312(b): activity in systems with health information is recorded and examined."
notes:
  - This tells of the period. For the present, such as a gap that nobody has accepted yet or the holds in force, run `auditsink status` and `auditsink retention hold list`.
  - A read in SQL is not recorded, and so is not here.

sections:
  - title: Gaps and breaks
    description: Records that Kafka no longer had, and the times that the ledger was resumed, rebound or made to adopt unsigned statements.
    query: action:(AUDITSINK_GAP_ACCEPTED OR AUDITSINK_LEDGER_RESUMED OR AUDITSINK_REBOUND OR AUDITSINK_STATEMENTS_ADOPTED)
    columns: [detail.reason, detail.firstOffset, detail.lastOffset]
  - title: Dead letters
    description: Records that were refused in the period and are still kept, by their state now. The checkpoint does not cover them.
    source: deadLetters
  - title: Dead letters retried, discarded or erased
    query: action:(AUDITSINK_DEAD_LETTERS_RETRIED OR AUDITSINK_DEAD_LETTERS_DISCARDED OR AUDITSINK_DEAD_LETTER_ERASED)
    columns: [detail.reason]
  - title: Reads and refusals
    query: >-
      action:(AUDITSINK_EVENTS_SEARCHED OR AUDITSINK_EVENTS_COUNTED OR AUDITSINK_EVENT_VIEWED OR AUDITSINK_EVENT_PROVED
      OR AUDITSINK_EVENTS_EXPORTED OR AUDITSINK_EXPORT_BROKEN OR AUDITSINK_DEAD_LETTERS_LISTED OR AUDITSINK_DEAD_LETTER_VIEWED
      OR AUDITSINK_REQUEST_REFUSED OR AUDITSINK_REQUESTS_TURNED_AWAY)
    charts: [source, outcome]
    groupBy: [source, action]
    list: false
  - title: Legal holds and retention
    query: action:(AUDITSINK_HOLD_* OR AUDITSINK_RETENTION_SET OR AUDITSINK_EVENTS_DROPPED OR AUDITSINK_LAKE_*)
    columns: [detail.reason]
  - title: Changes of the catalogue, rules, settings and tokens
    query: action:(AUDITSINK_CATALOG_* OR AUDITSINK_ALERT_RULES_CHANGED OR AUDITSINK_SETTINGS_CHANGED OR AUDITSINK_TOKEN_*)
    columns: [values]
