-- The questions of docs/sql-cookbook.md, for DuckDB and Spark alike. That page explains them, and has the answers.
-- They need the views events and business_events, which duckdb.sql and ../python/lake_spark.py make.

-- One customer's history
SELECT event_time, source_id, action, target_id, outcome FROM business_events
WHERE (target_type = 'CUSTOMER' AND target_id = 'cust-42' OR target_meta['CUSTOMER_ID'] = 'cust-42'
    OR source_type = 'CUSTOMER' AND source_id = 'cust-42' OR source_meta['CUSTOMER_ID'] = 'cust-42')
  AND event_time >= '2025-09-01 00:00:00Z' AND event_time < '2025-09-03 00:00:00Z'
ORDER BY event_time, event_id;

-- What did this employee do?
SELECT event_time, action, target_type, target_id FROM business_events
WHERE source_type = 'BANK_USER' AND source_id = 'emp-7'
ORDER BY event_time, event_id;

-- Who changed this email, and for which ticket?
SELECT event_time, source_id, detail['change.newValue'] AS email, detail['change.ticketId'] AS ticket
FROM business_events
WHERE target_type = 'CUSTOMER' AND target_id = 'cust-42' AND action = 'ATTRIBUTE_CHANGED'
  AND detail['change.attribute'] = 'email' AND coalesce(outcome, 'SUCCESS') = 'SUCCESS'
ORDER BY event_time, event_id;

-- A module's deployments
SELECT execution, min(event_time) AS started, max(detail['deployment.version']) AS version,
       max(detail['deployment.environment']) AS environment, min_by(action, age) AS latest
FROM (
    SELECT detail['execution.id'] AS execution, event_time, action, detail,
           row_number() OVER (PARTITION BY detail['execution.id'] ORDER BY event_time DESC, event_id DESC) AS age
    FROM business_events WHERE target_type = 'MODULE' AND target_id = 'billing' AND category = 'deployment'
) steps
GROUP BY execution ORDER BY started;

-- One execution's stages and approvals
SELECT event_time, action, source_id, detail['stage.name'] AS stage, detail['stage.status'] AS status
FROM business_events
WHERE detail['execution.id'] = 'ex-1' AND (action = 'DEPLOYMENT_STAGE_REPORTED' OR category = 'approval')
ORDER BY event_time, event_id;

-- Rejected or expired approvals
SELECT ended.detail['approval.id'] AS approval, ended.action, asked.source_id AS requester,
       ended.source_id AS decider, ended.detail['approval.reason'] AS reason
FROM business_events ended
LEFT JOIN business_events asked ON asked.action = 'APPROVAL_REQUESTED' AND asked.detail['approval.id'] = ended.detail['approval.id']
WHERE ended.action IN ('APPROVAL_REJECTED', 'APPROVAL_EXPIRED')
  AND ended.event_time >= '2025-09-01 00:00:00Z' AND ended.event_time < '2025-10-01 00:00:00Z'
ORDER BY ended.event_time, ended.event_id;

-- Addresses with more than five failed logins in an hour
SELECT address, max(failures) AS failures, min(event_time) AS first_exceeded
FROM (
    SELECT source_meta['IP_ADDRESS'] AS address, event_time,
           count(*) OVER (PARTITION BY source_meta['IP_ADDRESS'] ORDER BY event_time
                          RANGE BETWEEN INTERVAL '1' HOUR PRECEDING AND CURRENT ROW) AS failures
    FROM business_events
    WHERE action = 'AUTHENTICATION_FAILED' AND source_meta['IP_ADDRESS'] IS NOT NULL
      AND event_time >= '2025-09-06 00:00:00Z' AND event_time < '2025-09-07 00:00:00Z'
) attempts
WHERE failures > 5 GROUP BY address ORDER BY address;

-- All of one trace
SELECT event_time, service, action, target_id FROM business_events
WHERE trace_id = '4f1c9a7be2d04c6f8a35b7d19e60c2aa'
ORDER BY event_time, event_id;

-- An authentication with its pass-through
SELECT from_utc_timestamp(a.event_time, 'Asia/Tokyo') AS local_time, a.source_id AS person,
       a.target_meta['DISPLAY_NAME'] AS place, a.outcome, p.event_time - a.event_time AS passed_after
FROM business_events a
LEFT JOIN business_events p ON p.action = 'PASSED_THROUGH' AND p.detail['request.id'] = a.detail['request.id']
  AND p.target_meta['DEVICE_ID'] = a.target_meta['DEVICE_ID']
  AND p.event_time >= a.event_time AND p.event_time < a.event_time + INTERVAL '1' MINUTE
WHERE a.action = 'AUTHENTICATED'
  AND a.event_time >= '2025-09-08 00:00:00+09:00' AND a.event_time < '2025-09-09 00:00:00+09:00'
ORDER BY a.event_time, a.event_id;

-- A door's events in a period
SELECT from_utc_timestamp(event_time, 'Asia/Tokyo') AS local_time, action, source_id, message FROM business_events
WHERE target_type = 'DOOR' AND target_id = 'door-1'
  AND event_time >= '2025-09-08 00:00:00+09:00' AND event_time < '2025-09-09 00:00:00+09:00'
ORDER BY event_time, event_id;

-- Each door's latest event
SELECT target_id AS door, from_utc_timestamp(event_time, 'Asia/Tokyo') AS local_time, action
FROM (
    SELECT target_id, event_time, action, row_number() OVER (PARTITION BY target_id ORDER BY event_time DESC, event_id DESC) AS age
    FROM business_events WHERE target_type = 'DOOR'
) doors
WHERE age = 1 ORDER BY door;

-- CSV of any of these
-- In DuckDB, put the query inside COPY (...) TO 'door.csv'.
SELECT event_time, action, message FROM business_events WHERE target_type = 'DOOR' AND target_id = 'door-2'
ORDER BY event_time, event_id;

-- Who read this record, and in which role?
SELECT source_id, source_meta['ROLE'] AS role, count(*) AS reads, max(event_time) AS last_read FROM business_events
WHERE target_type = 'RECORD' AND target_id = 'urn:example:case:1001' AND action = 'READ'
  AND coalesce(outcome, 'SUCCESS') = 'SUCCESS'
GROUP BY 1, 2 ORDER BY 1, 2;

-- Refusals by service
SELECT service, count(*) AS refusals FROM business_events
WHERE target_type IN ('RECORD', 'REGISTER') AND result_code IN ('401', '403')
  AND event_time >= '2025-09-01 00:00:00Z' AND event_time < '2025-10-01 00:00:00Z'
GROUP BY service ORDER BY refusals DESC, service;

-- Which entries were corrected?
SELECT event_time, action, corrected, voided, redacted, detail['note'] AS note FROM events
WHERE corrected OR voided ORDER BY event_time, event_id;

-- Which entries were corrected?
-- The lake has no audit.amendments, but the event that records a change names the event and its fields.
SELECT target_id AS event_id, '{' || coalesce(detail['fields'], '') || '}' AS fields, action, detail['reason'] AS reason
FROM events WHERE origin = 'auditsink' AND action IN ('AUDITSINK_EVENT_VOIDED', 'AUDITSINK_EVENT_REDACTED')
ORDER BY event_time;

-- A request with its response
SELECT q.detail['request.id'] AS request, q.source_id AS sender, q.detail['message.body'] AS asked,
       r.detail['message.body'] AS answered, r.event_time - q.event_time AS took
FROM business_events q
LEFT JOIN business_events r ON r.action = 'RESPONSE_SENT' AND r.detail['request.id'] = q.detail['request.id']
WHERE q.action = 'REQUEST_SENT'
  AND q.event_time >= '2025-09-11 00:00:00Z' AND q.event_time < '2025-09-12 00:00:00Z'
ORDER BY q.event_time, q.event_id;

-- Evidence of one member's messages
SELECT event_time, action, source_id, target_id, detail['request.id'] AS request, voided FROM events
WHERE source_type = 'MEMBER' AND source_id = 'GOV/1001' OR target_type = 'MEMBER' AND target_id = 'GOV/1001'
ORDER BY event_time, event_id;

-- JSONPath on `detail`
-- With try_cast, a value that is no number fails to match, and does not stop the query.
SELECT target_id, detail['payment.amount'] AS amount FROM business_events
WHERE detail['payment.currency'] = 'EUR' AND try_cast(detail['payment.amount'] AS double) > 1000;

-- JSONPath on `detail`
SELECT detail['approval.id'] AS approval
FROM (SELECT event_time, event_id, detail, explode(map_keys(detail)) AS name FROM business_events) entries
WHERE name LIKE 'approval.approvers.%' AND detail[name] = 'lead-2'
ORDER BY event_time, event_id;
