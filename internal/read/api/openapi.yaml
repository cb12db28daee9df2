openapi: 3.0.3
info:
  title: auditsink
  version: "1"
  description: |
    Reads the audit log. Each operation names the least role that it needs: viewer, auditor or admin.
    A read of events or dead letters is recorded as an audit event before it is answered, and so is each refusal.
    A filter that is repeated matches any of its values. An unknown or empty parameter is an error.
    Types, actions and attribute keys are read as ingestion reads them: in any case, trimmed, and by alias.
    Types, actions, categories, severities, outcomes, reasons, topics and states may be lists with commas. Ids may not.
    For a token with a scope, the events and dead letters outside it do not exist, and /status lists no partitions or dead letters.
    Every answer has an X-Request-Id header.
servers: [{url: /api/v1}]
security: [{bearer: []}]

paths:
  /openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This document. It needs no token.
      security: []
      responses:
        "200":
          description: The document.
          content: {application/yaml: {schema: {type: object}}}
  /me:
    get:
      operationId: getMe
      summary: Who the token stands for (viewer).
      responses:
        "200":
          description: The reader.
          content: {application/json: {schema: {$ref: "#/components/schemas/Reader"}}}
        default: {$ref: "#/components/responses/Error"}
  /events:
    get:
      operationId: searchEvents
      summary: A page of events (viewer).
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sourceType"
        - $ref: "#/components/parameters/sourceId"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/targetType"
        - $ref: "#/components/parameters/targetId"
        - $ref: "#/components/parameters/service"
        - $ref: "#/components/parameters/category"
        - $ref: "#/components/parameters/severity"
        - $ref: "#/components/parameters/outcome"
        - $ref: "#/components/parameters/traceId"
        - $ref: "#/components/parameters/eventId"
        - $ref: "#/components/parameters/entity"
        - $ref: "#/components/parameters/attribute"
        - $ref: "#/components/parameters/detail"
        - $ref: "#/components/parameters/own"
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/voided"
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The page.
          content: {application/json: {schema: {$ref: "#/components/schemas/EventPage"}}}
        default: {$ref: "#/components/responses/Error"}
  /events/{eventId}:
    get:
      operationId: getEvent
      summary: One event, with its proof status and its amendments (viewer).
      parameters:
        - $ref: "#/components/parameters/eventInPath"
        - $ref: "#/components/parameters/serviceOfEvent"
      responses:
        "200":
          description: The event. It always has proof and amendments.
          content: {application/json: {schema: {$ref: "#/components/schemas/Event"}}}
        default: {$ref: "#/components/responses/Error"}
  /events/{eventId}/proof:
    get:
      operationId: getProof
      summary: The event's evidence bundle, which `auditsink verify` checks offline (auditor).
      description: 409 if the event is not sealed yet, or does not match the ledger.
      parameters:
        - $ref: "#/components/parameters/eventInPath"
        - $ref: "#/components/parameters/serviceOfEvent"
      responses:
        "200":
          description: The bundle.
          content: {application/x-ndjson: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /feed:
    get:
      operationId: pollFeed
      summary: The next events, in the order in which they were stored (viewer).
      description: |
        A poller that passes each nextCursor back sees every matching event once, late ones included.
        A poll that returns no events is not recorded, and the feed leaves out the records of polls.
        410 if the cursor is of another installation, or of events that a restore has undone.
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sourceType"
        - $ref: "#/components/parameters/sourceId"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/targetType"
        - $ref: "#/components/parameters/targetId"
        - $ref: "#/components/parameters/service"
        - $ref: "#/components/parameters/category"
        - $ref: "#/components/parameters/severity"
        - $ref: "#/components/parameters/outcome"
        - $ref: "#/components/parameters/traceId"
        - $ref: "#/components/parameters/eventId"
        - $ref: "#/components/parameters/entity"
        - $ref: "#/components/parameters/attribute"
        - $ref: "#/components/parameters/detail"
        - $ref: "#/components/parameters/own"
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/voided"
        - $ref: "#/components/parameters/limit"
        - {name: cursor, in: query, allowEmptyValue: true, description: "The nextCursor of the last poll. It may be empty on the first.", schema: {type: string}}
        - {name: start, in: query, description: "Where to start if there is no cursor. With now, the answer has a cursor and no events.", schema: {type: string, enum: [beginning, now], default: beginning}}
        - {name: format, in: query, description: "With ocsf, each item of events is an OCSF object in place of an Event, and OCSF's own schema describes it. See docs/siem.md.", schema: {type: string, enum: [json, ocsf], default: json}}
      responses:
        "200":
          description: The events.
          content: {application/json: {schema: {$ref: "#/components/schemas/Poll"}}}
        default: {$ref: "#/components/responses/Error"}
  /counts:
    get:
      operationId: countEvents
      summary: Counts of events over time (viewer).
      description: The buckets span from and to, or else the matching events. More than 1,000 buckets are a 400.
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sourceType"
        - $ref: "#/components/parameters/sourceId"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/targetType"
        - $ref: "#/components/parameters/targetId"
        - $ref: "#/components/parameters/service"
        - $ref: "#/components/parameters/category"
        - $ref: "#/components/parameters/severity"
        - $ref: "#/components/parameters/outcome"
        - $ref: "#/components/parameters/traceId"
        - $ref: "#/components/parameters/eventId"
        - $ref: "#/components/parameters/entity"
        - $ref: "#/components/parameters/attribute"
        - $ref: "#/components/parameters/detail"
        - $ref: "#/components/parameters/own"
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/voided"
        - name: bucket
          in: query
          description: The width of a bucket. auto takes the narrowest that gives at most 100.
          schema: {type: string, default: auto, enum: [auto, second, 10s, minute, 10m, hour, 6h, day, week, month, year]}
        - name: timeZone
          in: query
          description: The IANA zone whose clock the buckets follow, such as Asia/Tokyo. Weeks start on Monday.
          schema: {type: string, default: UTC}
      responses:
        "200":
          description: The counts.
          content: {application/json: {schema: {$ref: "#/components/schemas/Counts"}}}
        default: {$ref: "#/components/responses/Error"}
  /export:
    get:
      operationId: exportEvents
      summary: All matching events, from one snapshot, as a stream (auditor).
      description: |
        An export that fails half-way ends with a broken connection. Every row or line has `remaining`, which is
        `more` on all but the last and `none` on that, so a saved file that was cut short shows it too.
        A whole CSV file ends with `,"none"` and CR LF, and whole JSON Lines with `"remaining":"none"}` and LF.
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sourceType"
        - $ref: "#/components/parameters/sourceId"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/targetType"
        - $ref: "#/components/parameters/targetId"
        - $ref: "#/components/parameters/service"
        - $ref: "#/components/parameters/category"
        - $ref: "#/components/parameters/severity"
        - $ref: "#/components/parameters/outcome"
        - $ref: "#/components/parameters/traceId"
        - $ref: "#/components/parameters/eventId"
        - $ref: "#/components/parameters/entity"
        - $ref: "#/components/parameters/attribute"
        - $ref: "#/components/parameters/detail"
        - $ref: "#/components/parameters/own"
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/voided"
        - $ref: "#/components/parameters/order"
        - {name: format, in: query, schema: {type: string, default: csv, enum: [csv, jsonl, ocsf]}}
        - name: columns
          in: query
          description: Up to 100 names with commas, from the CSV header, detail.KEY and attribute keys. A line of JSON Lines then has just those members. `remaining` is always last.
          schema: {type: string}
      responses:
        "200":
          description: The events. A line of JSON Lines is an Event, or with format=ocsf an OCSF object.
          headers:
            X-Filter-Warning: {schema: {type: string}, description: "One for each warning about the filter, as a quoted string in ASCII."}
            X-Dropped: {schema: {type: string}, description: "The message of Dropped, if the range reaches months that retention has dropped."}
            X-Dropped-Before: {schema: {$ref: "#/components/schemas/Time"}, description: "Its member before."}
          content:
            text/csv: {schema: {type: string}}
            application/x-ndjson: {schema: {type: string}}
        default: {$ref: "#/components/responses/Error"}
  /reports:
    get:
      operationId: listReports
      summary: The reports that can be made (viewer).
      responses:
        "200":
          description: The reports, by name.
          content:
            application/json:
              schema:
                type: object
                required: [reports]
                properties:
                  reports:
                    type: array
                    items:
                      type: object
                      required: [name, title]
                      properties:
                        name: {type: string}
                        title: {type: string}
                        description: {type: string}
                        supports: {type: array, items: {type: string}, description: The controls or articles for which it is evidence.}
                        parameters: {type: object, additionalProperties: {type: string}, description: "The description of each parameter that it needs, by name."}
                        notApplicable: {type: string, description: Why no event that fits the catalogue can be in it. Absent if one can.}
        default: {$ref: "#/components/responses/Error"}
  /reports/{name}:
    get:
      operationId: makeReport
      summary: A report, from one snapshot, as a stream (auditor).
      description: |
        Each parameter of the report's definition is a query parameter too. A report that does not apply to the catalogue is a 409.
        A whole page ends with `</html>` and LF, and a whole CSV file with `,"none"` and CR LF.
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}}
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/q"
        - {name: person, in: query, description: "TYPE/ID, for a report that is about one person.", schema: {type: string}}
        - {name: format, in: query, schema: {type: string, default: html, enum: [html, csv]}}
      responses:
        "200":
          description: The report.
          content:
            text/html: {schema: {type: string}}
            text/csv: {schema: {type: string}}
        default: {$ref: "#/components/responses/Error"}
  /top:
    get:
      operationId: topValues
      summary: The most frequent values of a field among the matching events (viewer).
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sourceType"
        - $ref: "#/components/parameters/sourceId"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/targetType"
        - $ref: "#/components/parameters/targetId"
        - $ref: "#/components/parameters/service"
        - $ref: "#/components/parameters/category"
        - $ref: "#/components/parameters/severity"
        - $ref: "#/components/parameters/outcome"
        - $ref: "#/components/parameters/traceId"
        - $ref: "#/components/parameters/eventId"
        - $ref: "#/components/parameters/entity"
        - $ref: "#/components/parameters/attribute"
        - $ref: "#/components/parameters/detail"
        - $ref: "#/components/parameters/own"
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/voided"
        - name: by
          in: query
          required: true
          description: sourceType, sourceId, action, targetType, targetId, service, category, severity, outcome, traceId, eventId, entity, own, voided, detail.KEY or an attribute key.
          schema: {type: string}
        - {name: limit, in: query, schema: {type: integer, default: 10, minimum: 1, maximum: 1000}}
      responses:
        "200":
          description: The values, counted exactly.
          content: {application/json: {schema: {$ref: "#/components/schemas/Top"}}}
        default: {$ref: "#/components/responses/Error"}
  /evidence:
    get:
      operationId: getEvidence
      summary: The evidence bundle of all matching events, as a stream (auditor).
      description: |
        It has every match that was stored when the request came. 409 if one of those is not sealed after five seconds, or
        does not match the ledger; 404 if nothing matches. It counts as an export, and one that fails half-way ends with a
        broken connection. A whole bundle ends with the line `{"end":{"events":N}}`.
      parameters:
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/to"
        - $ref: "#/components/parameters/sourceType"
        - $ref: "#/components/parameters/sourceId"
        - $ref: "#/components/parameters/action"
        - $ref: "#/components/parameters/targetType"
        - $ref: "#/components/parameters/targetId"
        - $ref: "#/components/parameters/service"
        - $ref: "#/components/parameters/category"
        - $ref: "#/components/parameters/severity"
        - $ref: "#/components/parameters/outcome"
        - $ref: "#/components/parameters/traceId"
        - $ref: "#/components/parameters/eventId"
        - $ref: "#/components/parameters/entity"
        - $ref: "#/components/parameters/attribute"
        - $ref: "#/components/parameters/detail"
        - $ref: "#/components/parameters/own"
        - $ref: "#/components/parameters/q"
        - $ref: "#/components/parameters/voided"
      responses:
        "200":
          description: The bundle, for `auditsink verify --bundle`.
          headers:
            X-Filter-Warning: {schema: {type: string}, description: "As for an export."}
            X-Dropped: {schema: {type: string}, description: "As for an export."}
            X-Dropped-Before: {schema: {$ref: "#/components/schemas/Time"}, description: "As for an export."}
            X-Unsealed-Events: {schema: {type: integer}, description: "How many matches were stored after the request came, and are left out as they are not sealed yet."}
          content: {application/x-ndjson: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /catalog:
    get:
      operationId: getCatalog
      summary: The catalogue in force (viewer).
      responses:
        "200":
          description: The catalogue.
          content: {application/json: {schema: {$ref: "#/components/schemas/Catalog"}}}
        default: {$ref: "#/components/responses/Error"}
  /status:
    get:
      operationId: getStatus
      summary: Lag, counts of open dead letters, and the state of the ledger (viewer).
      responses:
        "200":
          description: The status, at most two seconds old.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Error"}
  /ledger/checkpoint:
    get:
      operationId: getCheckpoint
      summary: The newest checkpoint, and what witnesses have cosigned (viewer).
      description: The server checks no signature. 409 if nothing is signed.
      responses:
        "200":
          description: Signed notes, to be checked with the ledger's key and the witnesses'.
          content: {application/json: {schema: {$ref: "#/components/schemas/Checkpoint"}}}
        default: {$ref: "#/components/responses/Error"}
  /ledger/consistency:
    get:
      operationId: getConsistencyProof
      summary: The RFC 6962 proof that one checkpoint's tree starts with another's (viewer).
      description: 409 if the ledger is smaller than either size, or does not match its newest checkpoint.
      parameters:
        - {name: from, in: query, required: true, description: "The size of the older checkpoint.", schema: {type: integer, format: int64, minimum: 0}}
        - {name: to, in: query, description: "The size of the newer one. That of the newest if absent.", schema: {type: integer, format: int64, minimum: 0}}
      responses:
        "200":
          description: The proof. It is empty if from is 0, or equals to.
          content: {application/json: {schema: {$ref: "#/components/schemas/ConsistencyProof"}}}
        default: {$ref: "#/components/responses/Error"}
  /alerts:
    get:
      operationId: listAlerts
      summary: A page of alerts by the time of firing, each with its first ten events (viewer).
      description: Within a scope there are only the alerts whose events are all named, stored and in the scope.
      parameters:
        - {name: rule, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "Fired by the rule with exactly this name. Takes a list with commas."}
        - $ref: "#/components/parameters/severity"
        - {name: from, in: query, schema: {type: string}, description: "Fired from this time on: RFC 3339, a date in UTC, or a time ago such as 8h."}
        - {name: to, in: query, schema: {type: string}, description: "Fired before this time."}
        - {name: acknowledged, in: query, schema: {type: boolean}, description: "false gives the open ones, and true the others. Both if absent."}
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/cursor"
      responses:
        "200":
          description: The page.
          content: {application/json: {schema: {$ref: "#/components/schemas/AlertPage"}}}
        default: {$ref: "#/components/responses/Error"}
  /alerts/{alertId}:
    get:
      operationId: getAlert
      summary: One alert, with all the events that it names (viewer).
      parameters:
        - {name: alertId, in: path, required: true, schema: {type: string, format: uuid}}
      responses:
        "200":
          description: The alert.
          content: {application/json: {schema: {$ref: "#/components/schemas/Alert"}}}
        default: {$ref: "#/components/responses/Error"}
  /alerts/{alertId}/acknowledge:
    post:
      operationId: acknowledgeAlert
      summary: Record that the caller has seen to an alert (admin).
      description: Only the first acknowledgement is kept. A later request changes nothing, and gets the same answer.
      parameters:
        - {name: alertId, in: path, required: true, schema: {type: string, format: uuid}}
        - {name: note, in: query, schema: {type: string, maxLength: 1000}, description: "In place of the body. A note cannot be erased."}
      requestBody:
        content: {application/json: {schema: {type: object, additionalProperties: false, properties: {note: {type: string, maxLength: 1000}}}}}
      responses:
        "200":
          description: The alert, with its acknowledgement.
          content: {application/json: {schema: {$ref: "#/components/schemas/Alert"}}}
        default: {$ref: "#/components/responses/Error"}
  /dead-letters:
    get:
      operationId: listDeadLetters
      summary: Dead letters, newest first, without their records (admin).
      parameters:
        - $ref: "#/components/parameters/reason"
        - $ref: "#/components/parameters/topic"
        - $ref: "#/components/parameters/refusedFrom"
        - $ref: "#/components/parameters/refusedTo"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/letterQuery"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/letterCursor"
        - $ref: "#/components/parameters/letterState"
      responses:
        "200":
          description: The newest that match, and counts of all that do.
          content: {application/json: {schema: {$ref: "#/components/schemas/DeadLetterList"}}}
        default: {$ref: "#/components/responses/Error"}
  /dead-letters/groups:
    get:
      operationId: listDeadLetterGroups
      summary: Dead letters grouped by cause and service, largest first (admin).
      parameters:
        - $ref: "#/components/parameters/reason"
        - $ref: "#/components/parameters/topic"
        - $ref: "#/components/parameters/refusedFrom"
        - $ref: "#/components/parameters/refusedTo"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/letterQuery"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/letterCursor"
        - $ref: "#/components/parameters/letterState"
      responses:
        "200":
          description: A page of groups.
          content: {application/json: {schema: {$ref: "#/components/schemas/LetterGroupList"}}}
        default: {$ref: "#/components/responses/Error"}
  /dead-letters/{recordId}:
    get:
      operationId: getDeadLetter
      summary: One dead letter with its record, decoded where possible (admin).
      parameters:
        - {name: recordId, in: path, required: true, schema: {type: string, format: uuid}}
      responses:
        "200":
          description: The dead letter. It always has key and value, which are null if it is sealed.
          content: {application/json: {schema: {$ref: "#/components/schemas/DeadLetter"}}}
        default: {$ref: "#/components/responses/Error"}
  /dead-letters/retry:
    post:
      operationId: retryDeadLetters
      summary: Have the running instances judge dead letters again (admin).
      description: Say which, with at least one parameter. A discarded one is retried only by its recordId. 403 where --operator-keys is set, as a token is no operator's signature.
      parameters:
        - $ref: "#/components/parameters/recordId"
        - $ref: "#/components/parameters/reason"
        - $ref: "#/components/parameters/topic"
        - $ref: "#/components/parameters/refusedFrom"
        - $ref: "#/components/parameters/refusedTo"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/letterQuery"
        - $ref: "#/components/parameters/all"
      responses:
        "200":
          description: How many were queued.
          content: {application/json: {schema: {$ref: "#/components/schemas/Changed"}}}
        default: {$ref: "#/components/responses/Error"}
  /dead-letters/discard:
    post:
      operationId: discardDeadLetters
      summary: Mark waiting dead letters as dealt with (admin).
      description: Say which, with at least one parameter.
      parameters:
        - $ref: "#/components/parameters/recordId"
        - $ref: "#/components/parameters/reason"
        - $ref: "#/components/parameters/topic"
        - $ref: "#/components/parameters/refusedFrom"
        - $ref: "#/components/parameters/refusedTo"
        - $ref: "#/components/parameters/group"
        - $ref: "#/components/parameters/letterQuery"
        - $ref: "#/components/parameters/all"
      responses:
        "200":
          description: How many were discarded.
          content: {application/json: {schema: {$ref: "#/components/schemas/Changed"}}}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "A token from `auditsink token create`, or a JWT of the OIDC issuer."}

  parameters:
    q: {name: q, in: query, schema: {type: string}, description: "A search expression of at most 4096 bytes: words, \"phrases\", field:value, -field:value, OR, parentheses, prefix* and detail.KEY>NUMBER. Fields are the names of these filters, detail.KEY and attribute keys."}
    voided: {name: voided, in: query, schema: {type: boolean}, description: "false leaves voided events out, and true gives only those. Both if absent."}
    from: {name: from, in: query, schema: {type: string}, description: "Event times from this one on: RFC 3339, a date in UTC, or a time ago such as 30d."}
    to: {name: to, in: query, schema: {type: string}, description: "Event times before this one."}
    sourceType: {name: sourceType, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "By this type of actor."}
    sourceId: {name: sourceId, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "By this actor."}
    action: {name: action, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "With this action."}
    targetType: {name: targetType, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "On this type of entity."}
    targetId: {name: targetId, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "On this entity."}
    service: {name: service, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "Reported by this service."}
    category: {name: category, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "In this category."}
    severity: {name: severity, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "Of this severity: info, warning, error or critical."}
    outcome: {name: outcome, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "With this outcome: SUCCESS, FAILURE or PENDING."}
    traceId: {name: traceId, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "In this trace."}
    eventId: {name: eventId, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "With this id, or with this id from its producer. The latter is slow without service."}
    entity: {name: entity, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "TYPE/ID: as the source, as the target, or by the attribute TYPE_ID."}
    attribute: {name: attribute, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "KEY=VALUE: a meta attribute of the source or the target. Different keys must all match."}
    detail: {name: detail, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "KEY=VALUE: a value in detail. Different keys must all match."}
    own: {name: own, in: query, schema: {type: boolean}, description: "false leaves auditsink's own events out, and true gives only those. Both if absent."}
    order: {name: order, in: query, schema: {type: string, default: desc, enum: [desc, asc]}, description: "By event time, then id. desc is newest first."}
    limit: {name: limit, in: query, schema: {type: integer, default: 100, minimum: 1, maximum: 1000}}
    cursor: {name: cursor, in: query, schema: {type: string}, description: "The nextCursor of the page before, with the same filter and order."}
    eventInPath: {name: eventId, in: path, required: true, schema: {type: string}, description: "The event's id, or the one that its producer gave."}
    serviceOfEvent: {name: service, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "Whose id it is, if it is a producer's. Required where several services have used it."}
    refusedFrom: {name: from, in: query, schema: {type: string}, description: "Those refused from this time on: RFC 3339, a date in UTC, or a time ago such as 8h."}
    refusedTo: {name: to, in: query, schema: {type: string}, description: "Those refused before this time."}
    recordId: {name: recordId, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "The dead letter with this id."}
    reason: {name: reason, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "Those with this reason."}
    topic: {name: topic, in: query, schema: {$ref: "#/components/schemas/Texts"}, description: "Those from this topic."}
    group: {name: group, in: query, schema: {type: string}, description: "Those of the group with this id. A discard leaves those refused after the group was listed. 404 if the id no longer names a group."}
    letterQuery: {name: q, in: query, schema: {type: string}, description: "Those that decode as a command which matches this search expression."}
    letterCursor: {name: cursor, in: query, schema: {type: string}, description: "The nextCursor of the page before."}
    letterState: {name: state, in: query, schema: {type: array, items: {$ref: "#/components/schemas/LetterState"}}, description: "Those in these states. waiting and retrying if absent."}
    all: {name: all, in: query, schema: {type: boolean}, description: "All that are waiting."}

  responses:
    Error:
      description: |
        400 a bad parameter; 401 no valid token; 403 the role does not suffice; 404; 405; 409 no proof;
        429 too many requests or exports, with Retry-After;
        503 the database or the issuer is unavailable, or the read could not be recorded; 504 the query took too long.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Texts: {type: array, items: {type: string}}
    Warnings: {type: array, items: {type: string}, description: "For people: each names a word of the filter that is unknown, and the nearest known one. Absent if there are none."}
    Dropped:
      type: object
      description: The answer may lack events, since its range reaches months that retention has dropped from Postgres. Absent otherwise.
      additionalProperties: false
      required: [before, months, lake, archive, message]
      properties:
        before: {type: string, format: date-time, description: "The end of the newest month that was dropped."}
        months: {type: array, items: {type: string}, description: "The dropped months that the range reaches, as in 2019-05."}
        lake: {type: boolean, description: "Whether the lake had all their events when they were dropped."}
        archive: {type: boolean, description: "Whether the archive had."}
        message: {type: string, description: "For people."}
    Time: {type: string, format: date-time}
    Values: {type: object, additionalProperties: {type: string, nullable: true}}
    Error:
      type: object
      additionalProperties: false
      required: [error, requestId]
      properties:
        error: {type: string, description: "For people. It starts with the parameter's name, if one is at fault."}
        parameter: {type: string}
        position: {type: integer, description: "Where the fault is in q, in characters from 1."}
        requestId: {type: string}
        dropped: {$ref: "#/components/schemas/Dropped"}
    Reader:
      type: object
      additionalProperties: false
      required: [name, role]
      properties:
        name: {type: string}
        role: {type: string, enum: [viewer, auditor, admin]}
        scope: {type: string, description: "The search expression that matches the events which may be read. Absent if all may."}
        expiresAt: {$ref: "#/components/schemas/Time"}
    EventPage:
      type: object
      additionalProperties: false
      required: [events, nextCursor]
      properties:
        events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        nextCursor: {type: string, nullable: true, description: "Null on the last page. A page of large events may be shorter than limit and not be the last."}
        warnings: {$ref: "#/components/schemas/Warnings"}
        dropped: {$ref: "#/components/schemas/Dropped"}
    AlertPage:
      type: object
      additionalProperties: false
      required: [alerts, nextCursor]
      properties:
        alerts: {type: array, items: {$ref: "#/components/schemas/Alert"}}
        nextCursor: {type: string, nullable: true, description: "Null on the last page. A page with large events may be shorter than limit and not be the last."}
        warnings: {$ref: "#/components/schemas/Warnings"}
    Alert:
      type: object
      additionalProperties: false
      required: [alertId, rule, kind, severity, title, firedAt, firstEventTime, lastEventTime, count, eventIds, ruleDigest, verified, events, missingEventIds, acknowledged]
      properties:
        alertId: {type: string, format: uuid, description: "Also the id of its own event, AUDITSINK_ALERT_FIRED."}
        rule: {type: string}
        kind: {type: string}
        severity: {type: string}
        title: {type: string}
        firedAt: {$ref: "#/components/schemas/Time"}
        firstEventTime: {$ref: "#/components/schemas/Time"}
        lastEventTime: {$ref: "#/components/schemas/Time"}
        count: {type: integer, description: "What the rule counted: events, or distinct values."}
        eventIds: {type: array, items: {type: string, format: uuid}, description: "Up to 100 events that it is about."}
        by: {type: array, items: {type: string}, description: "The fields of the rule's key. Their values are only in the events."}
        ruleDigest: {type: string}
        verified: {type: boolean, description: "Whether a trusted key has signed its own event."}
        events: {type: array, items: {$ref: "#/components/schemas/Event"}, description: "Those of eventIds that are stored, as they are now: they may be redacted or voided."}
        missingEventIds: {type: array, items: {type: string, format: uuid}, description: "Those that are no longer stored, as after retention."}
        acknowledged: {type: boolean}
        acknowledgement:
          type: object
          description: It has no eventId, by or note if its event has expired, or if the reader has a scope and it was not made within the same one.
          additionalProperties: false
          required: [at, pending, verified]
          properties:
            at: {$ref: "#/components/schemas/Time"}
            eventId: {type: string, format: uuid}
            by: {type: string}
            note: {type: string}
            pending: {type: boolean, description: "Its event is queued, and waits for a running instance to store it."}
            verified: {type: boolean, description: "Its event is stored, and a trusted key has signed it."}
    Poll:
      type: object
      additionalProperties: false
      required: [events, nextCursor, caughtUp]
      properties:
        events: {type: array, items: {$ref: "#/components/schemas/Event"}}
        nextCursor: {type: string, description: "Always there. It moves on even when nothing matched."}
        caughtUp: {type: boolean, description: "Whether the poll reached the end of the log. While it is false, poll again at once, even if events is empty."}
        warnings: {$ref: "#/components/schemas/Warnings"}
        dropped: {$ref: "#/components/schemas/Dropped"}
    Event:
      type: object
      description: An AuditEventV1 and its sentence. A field that is empty or false is absent.
      additionalProperties: false
      required: [eventId, source, action, target, eventTime, detail, ingestedAt, kafkaTopic, kafkaPartition, kafkaOffset, sentence]
      properties:
        eventId: {type: string, format: uuid}
        source:
          type: object
          additionalProperties: false
          required: [sourceType, sourceMetaAttributes]
          properties:
            sourceType: {type: string}
            sourceId: {type: string}
            sourceMetaAttributes: {$ref: "#/components/schemas/Values"}
        action: {type: string}
        target:
          type: object
          additionalProperties: false
          required: [targetType, targetMetaAttributes]
          properties:
            targetType: {type: string}
            targetId: {type: string}
            targetMetaAttributes: {$ref: "#/components/schemas/Values"}
        eventTime: {$ref: "#/components/schemas/Time"}
        detail: {$ref: "#/components/schemas/Values"}
        service: {type: string}
        outcome: {type: string, enum: [SUCCESS, FAILURE, PENDING]}
        resultCode: {type: string}
        message: {type: string}
        traceId: {type: string}
        spanId: {type: string}
        extra: {$ref: "#/components/schemas/Values"}
        escaped: {$ref: "#/components/schemas/Texts"}
        originalEventId: {type: string}
        category: {type: string}
        severity: {type: string}
        ingestedAt: {$ref: "#/components/schemas/Time"}
        kafkaTopic: {type: string}
        kafkaPartition: {type: integer}
        kafkaOffset: {type: integer, format: int64}
        schemaId: {type: integer, format: int64}
        schemaGuid: {type: string}
        origin: {type: string, description: "How the service was established: unverified, topic, signature:KEY, or auditsink for own events."}
        corrected: {type: boolean}
        redacted: {$ref: "#/components/schemas/Texts"}
        voided: {type: boolean}
        sentence:
          type: string
          description: Plain text. A source or target reads as its type in lower-case words, then its id, such as "bank user emp-7", unless the catalogue asks for the id alone. That of a failed or pending event says so.
        decrypted:
          type: array
          items: {type: string}
          description: The fields that are stored encrypted and shown in the clear, such as detail.email. Keep their values out of filters, which are recorded.
        proof: {$ref: "#/components/schemas/ProofStatus"}
        amendments: {type: array, items: {$ref: "#/components/schemas/Amendment"}}
        remaining: {type: string, enum: [more, none], description: "Only in an export."}
    ProofStatus:
      type: object
      description: Whether the event's hashes lead to the newest checkpoint.
      additionalProperties: false
      required: [status]
      properties:
        status: {type: string, enum: [unsealed, sealed, mismatch]}
        signatureChecked: {type: boolean, description: "One of the server's keys has signed that checkpoint. A server without keys takes the database's word for it."}
        checkpoint:
          type: object
          description: The first checkpoint that covered the event, if it is sealed.
          additionalProperties: false
          required: [size, signedAt]
          properties:
            size: {type: integer, format: int64}
            signedAt: {$ref: "#/components/schemas/Time"}
    Amendment:
      type: object
      description: A redaction or a voiding, oldest first. by and reason are absent if the event that records it has expired, or is outside the token's scope.
      additionalProperties: false
      required: [eventId, at, fields, voided]
      properties:
        eventId: {type: string, format: uuid, description: "The audit event that records it."}
        at: {$ref: "#/components/schemas/Time"}
        by: {type: string}
        reason: {type: string}
        fields: {$ref: "#/components/schemas/Texts"}
        voided: {type: boolean}
        verified: {type: boolean, description: "The operator named in by has signed the order."}
    Counts:
      type: object
      additionalProperties: false
      required: [bucket, total, buckets]
      properties:
        bucket: {type: string, description: "The width that was used."}
        total: {type: integer, format: int64}
        warnings: {$ref: "#/components/schemas/Warnings"}
        dropped: {$ref: "#/components/schemas/Dropped"}
        buckets:
          type: array
          description: Oldest first, empty ones included. It is empty if nothing matches and a bound is open.
          items:
            type: object
            additionalProperties: false
            required: [from, to, count]
            properties:
              from: {$ref: "#/components/schemas/Time"}
              to: {$ref: "#/components/schemas/Time"}
              count: {type: integer, format: int64}
    Top:
      type: object
      additionalProperties: false
      required: [by, total, missing, encrypted, distinct, values]
      properties:
        by: {type: string, description: "The field, as it was meant."}
        total: {type: integer, format: int64, description: "The matching events."}
        missing: {type: integer, format: int64, description: "Those with no value."}
        encrypted: {type: integer, format: int64, description: "Those whose only value is encrypted. No role gets such values here."}
        distinct: {type: integer, format: int64, description: "How many values there are, those beyond the limit included."}
        warnings: {$ref: "#/components/schemas/Warnings"}
        dropped: {$ref: "#/components/schemas/Dropped"}
        values:
          type: array
          description: By falling count, then in byte order. The list ends early once it passes 8 MiB.
          items:
            type: object
            additionalProperties: false
            required: [value, count]
            properties:
              value: {type: string}
              count: {type: integer, format: int64, description: "The events that have it."}
    Catalog:
      type: object
      additionalProperties: false
      required: [sourceTypes, targetTypes, attributeKeys, actions]
      properties:
        digest: {type: string}
        sourceTypes: {$ref: "#/components/schemas/CatalogEntries"}
        targetTypes: {$ref: "#/components/schemas/CatalogEntries"}
        attributeKeys: {$ref: "#/components/schemas/CatalogEntries"}
        actions: {$ref: "#/components/schemas/CatalogEntries"}
    CatalogEntries:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [name]
        properties:
          name: {type: string}
          description: {type: string}
          aliases: {$ref: "#/components/schemas/Texts"}
          needsId: {type: boolean}
          category: {type: string}
          severity: {type: string}
          sentence: {type: string}
          targets: {$ref: "#/components/schemas/Texts"}
          requiredDetail: {$ref: "#/components/schemas/Texts"}
          ocsfTypeUid: {type: integer, description: "An action's type_uid in OCSF."}
          byTarget:
            type: object
            description: What the catalogue adds to an action for each target type, or under * for any.
            additionalProperties:
              type: object
              additionalProperties: false
              properties:
                sentences: {$ref: "#/components/schemas/Texts"}
                requiredDetail: {$ref: "#/components/schemas/Texts"}
                detailTypes: {type: object, additionalProperties: {type: string}}
    Status:
      type: object
      additionalProperties: false
      required: [lag, partitions, deadLetters, ledger]
      properties:
        lag: {type: integer, format: int64, nullable: true, description: "Input records that are not through yet. Null if Kafka was not asked, or did not answer."}
        lagUnavailable: {type: string, description: "Why lag is null."}
        partitions:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [topic, partition, lag]
            properties:
              topic: {type: string}
              partition: {type: integer}
              lag: {type: integer, format: int64}
        deadLetters: {$ref: "#/components/schemas/LetterCounts"}
        ledger: {$ref: "#/components/schemas/LedgerState"}
    LedgerState:
      type: object
      description: It reads no event, and does not replace `auditsink verify`.
      additionalProperties: false
      required: [state, halted, problems, unsealed, signing, stamping, witnessing]
      properties:
        state: {type: string, enum: [sound, unsigned, problem, halted]}
        halted: {type: array, items: {type: string, enum: [sealing, ingestion]}}
        problems: {type: array, items: {type: string}, description: "For people."}
        unsealed: {type: integer, format: int64, description: "Statements that wait for the sealer, counted up to 10,000."}
        signing: {$ref: "#/components/schemas/LedgerProgress"}
        stamping: {$ref: "#/components/schemas/LedgerProgress"}
        witnessing:
          type: object
          additionalProperties: false
          required: [configured, witnesses]
          properties:
            configured: {type: boolean}
            witnesses:
              type: array
              items:
                type: object
                additionalProperties: false
                required: [name, forked, last]
                properties:
                  name: {type: string}
                  forked: {type: boolean, description: "It knows another tree than the database's."}
                  last: {$ref: "#/components/schemas/LedgerMark"}
    LedgerProgress:
      type: object
      additionalProperties: false
      required: [configured, last]
      properties:
        configured: {type: boolean, description: "This server has the settings for it, or the database shows that an instance has had them."}
        last: {$ref: "#/components/schemas/LedgerMark"}
    LedgerMark:
      type: object
      nullable: true
      description: The newest checkpoint that was signed, stamped or cosigned, or null. That of a witness has no time unless the server has its key.
      additionalProperties: false
      required: [size, signatureChecked]
      properties:
        size: {type: integer, format: int64}
        at: {$ref: "#/components/schemas/Time"}
        signatureChecked: {type: boolean, description: "If false, it is only the database's word."}
    Checkpoint:
      type: object
      additionalProperties: false
      required: [size, checkpoint, cosigned]
      properties:
        size: {type: integer, format: int64, description: "How many statements it covers."}
        checkpoint: {type: string, description: "A C2SP tlog-checkpoint, as `auditsink ledger checkpoint` prints it."}
        cosigned: {type: array, items: {type: string}, description: "For each witness, the newest checkpoint of this era that it has cosigned."}
    ConsistencyProof:
      type: object
      additionalProperties: false
      required: [from, to, proof]
      properties:
        from: {type: integer, format: int64}
        to: {type: integer, format: int64}
        proof: {type: array, items: {type: string, format: byte}, description: "SHA-256 hashes."}
    LetterState: {type: string, enum: [waiting, retrying, landed, duplicate, discarded, erased]}
    LetterCounts:
      type: array
      items:
        type: object
        additionalProperties: false
        required: [reason, state, count]
        properties:
          reason: {type: string}
          state: {$ref: "#/components/schemas/LetterState"}
          count: {type: integer, format: int64}
    DeadLetterList:
      type: object
      additionalProperties: false
      required: [deadLetters, counts]
      properties:
        deadLetters: {type: array, items: {$ref: "#/components/schemas/DeadLetter"}}
        counts: {$ref: "#/components/schemas/LetterCounts"}
        nextCursor: {type: string, nullable: true}
        group: {$ref: "#/components/schemas/LetterGroup"}
        warnings: {$ref: "#/components/schemas/Warnings"}
    LetterGroupList:
      type: object
      additionalProperties: false
      required: [groups, nextCursor, total, totalGroups]
      properties:
        groups: {type: array, items: {$ref: "#/components/schemas/LetterGroup"}}
        nextCursor: {type: string, nullable: true}
        total: {type: integer, format: int64, description: "The dead letters of all pages."}
        totalGroups: {type: integer, format: int64}
        warnings: {$ref: "#/components/schemas/Warnings"}
    LetterGroup:
      type: object
      additionalProperties: false
      required: [id, reason, message, decoded, count, waiting, retrying, firstRefusedAt, lastRefusedAt]
      properties:
        id: {type: string, description: "For the parameter group. A newer letter gives the group a new id, and the old one stays good."}
        reason: {type: string}
        value: {type: string, description: "What was refused, such as the unknown action. It is cut after 256 bytes."}
        message: {type: string, description: "That of the newest letter."}
        service: {type: string, description: "The service that the commands name. It is cut after 256 bytes."}
        topic: {type: string, description: "Where they were read, if they have no service."}
        decoded: {type: boolean, description: "false if the records could not be read as commands."}
        count: {type: integer, format: int64}
        waiting: {type: integer, format: int64}
        retrying: {type: integer, format: int64}
        firstRefusedAt: {$ref: "#/components/schemas/Time"}
        lastRefusedAt: {$ref: "#/components/schemas/Time"}
    DeadLetter:
      type: object
      additionalProperties: false
      required: [recordId, topic, partition, offset, refusedAt, reason, message, state, retries]
      properties:
        recordId: {type: string, format: uuid}
        topic: {type: string}
        partition: {type: integer}
        offset: {type: integer, format: int64}
        refusedAt: {$ref: "#/components/schemas/Time"}
        reason: {type: string}
        message: {type: string}
        state: {$ref: "#/components/schemas/LetterState"}
        retries: {type: integer}
        form: {type: string, enum: [original, protected, sealed, withheld], description: "How its record is kept, which field rules decide."}
        eventId: {type: string, format: uuid}
        key: {type: string, nullable: true}
        headers:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [key, value]
            properties: {key: {type: string}, value: {type: string}}
        value: {type: object, nullable: true, description: "The decoded record, or null."}
        valueText: {type: string, description: "A value that could not be decoded, if it is text."}
        valueBase64: {type: string, description: "A value that could not be decoded, otherwise."}
        undecodable: {type: string, description: "Why it could not."}
        signature: {type: string, enum: [valid, mismatch, missing, unknown key, unchecked], description: "Whether the record is as it was signed when it was refused. Left out if the server has no keys, and after an erasure."}
    Changed:
      type: object
      additionalProperties: false
      required: [count]
      properties:
        count: {type: integer}
        warnings: {$ref: "#/components/schemas/Warnings"}
