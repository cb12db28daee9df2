version: 1
description: For auditsink's own events, with any catalogue.

rules:
  large-export:
    description: This event is recorded as an export goes beyond 10,000 events, 100,000 and so on.
    title: An export of more than 10,000 events
    when: action:AUDITSINK_EXPORT_GREW detail.events:10000

  redaction:
    description: One order can redact many events, and that is one alert.
    title: Values were removed from the log, or corrected
    when: action:(AUDITSINK_EVENT_REDACTED OR AUDITSINK_DEAD_LETTER_ERASED)
    by: source
    count: 1
    within: 10m

  hold-released:
    title: A legal hold was released
    when: action:AUDITSINK_HOLD_RELEASED

  gap-accepted:
    title: A gap in the input was accepted, so records are missing from the log
    severity: critical
    when: action:AUDITSINK_GAP_ACCEPTED
