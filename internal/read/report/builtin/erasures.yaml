version: 1
name: erasures
title: Register of erasures
description: Each erasure from the log, with who ordered it, why, and which fields it removed. It holds none of the erased values.
supports:
  - "GDPR, Article 17: the right to erasure."
  - "GDPR, Article 5(2): the controller can demonstrate compliance."
notes:
  - An erasure is listed once it is carried out in the database. `auditsink redact status` says whether the topics and the archive have followed.

sections:
  - title: Erasures
    description: The first table has a row for each request, and the second one for each event or dead letter.
    query: action:(AUDITSINK_EVENT_REDACTED OR AUDITSINK_DEAD_LETTER_ERASED) -detail.replaced:true
    groupBy: [detail.request, source, detail.reason]
    columns: [detail.request, detail.fields, detail.holds]
  - title: Requests that left something out
    description: A legal hold stopped a part, or files or dead letters could not be searched. A later request may have made up for it.
    query: own:true (detail.stoppedByHolds:* OR detail.unsearchedFiles:* OR detail.unsearchedDeadLetters:* OR detail.doubtfulDeadLetters:*)
    columns: [detail.request, detail.reason, detail.stoppedByHolds, detail.unsearchedFiles, detail.unsearchedDeadLetters, detail.doubtfulDeadLetters]
  - title: Corrections
    description: A value was replaced with another.
    query: action:AUDITSINK_EVENT_REDACTED detail.replaced:true
    columns: [detail.reason, detail.fields]
  - title: Removed by retention
    query: action:(AUDITSINK_EVENTS_DROPPED OR AUDITSINK_LAKE_EVENTS_DROPPED OR AUDITSINK_RECORDS_PURGED OR AUDITSINK_TOPIC_TRIMMED)
    columns: [detail.keep, detail.archived]
