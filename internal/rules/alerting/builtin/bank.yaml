version: 1
description: For the catalogue bank. The rules named auditsink come with these.

rules:
  failed-logins:
    title: Five failed logins by one source within ten minutes
    when: action:LOGGED_IN outcome:FAILURE
    by: source
    count: 5
    within: 10m

  password-spraying:
    title: Failed logins as 20 different sources from one address within ten minutes
    when: action:LOGGED_IN outcome:FAILURE
    by: IP_ADDRESS
    distinct: source
    count: 20
    within: 10m

  self-approval:
    title: Somebody approved their own change request
    severity: critical
    when: action:CHANGE_REQUESTED -outcome:FAILURE
    then: action:CHANGE_APPROVED -outcome:FAILURE
    by: [source, detail.change.ticketId]
    within: 30d

  self-approval-without-ticket:
    description: For a catalogue that does not require the ticket, or drops it. The target then ties the two together.
    title: Somebody approved a change to a target for which they had requested one, with no ticket
    severity: critical
    when: action:CHANGE_REQUESTED -outcome:FAILURE -detail.change.ticketId:*
    then: action:CHANGE_APPROVED -outcome:FAILURE -detail.change.ticketId:*
    by: [source, target]
    within: 30d

  customer-browsing:
    title: A member of staff viewed 100 different customers within ten minutes
    when: action:VIEWED sourceType:BANK_USER targetType:CUSTOMER
    by: source
    distinct: targetId
    count: 100
    within: 10m

  mass-deletion:
    title: A member of staff deleted 20 things within ten minutes
    when: action:DELETED sourceType:BANK_USER -outcome:FAILURE
    by: source
    count: 20
    within: 10m
