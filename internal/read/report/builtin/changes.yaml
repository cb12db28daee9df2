version: 1
name: changes
title: Changes and their approvals
description: Each change that staff or a system made, with its approval, and those that had none.
supports:
  - "SOC 2, CC8.1: changes are authorised, approved and documented."
notes:
  - >-
    A change counts as approved if somebody who neither asked for it nor made it approved its reference (the ticket or the
    execution) for the same target beforehand, and nobody rejected it in between. The approval may be from before the period.
  - What was approved is not compared with what was changed, and an approver whom a change merely names does not count.

sections:
  - title: Changes without an approval
    query: &changes >-
      (action:(ATTRIBUTE_CHANGED OR STATUS_CHANGED OR DELETED OR CONFIGURATION_CHANGED) -outcome:(FAILURE OR PENDING)
      OR action:(DEPLOYMENT_SUCCEEDED OR DEPLOYMENT_FAILED OR DEPLOYMENT_ROLLED_BACK OR DEPLOYMENT_ROLLBACK_FAILED)) -sourceType:CUSTOMER
    approval:
      show: without
      key: &key [detail.change.ticketId, detail.execution.id]
      requested: &requested action:(CHANGE_REQUESTED OR APPROVAL_REQUESTED) voided:false
      approved: &approved action:(CHANGE_APPROVED OR APPROVAL_GRANTED) -outcome:(FAILURE OR PENDING) voided:false
      rejected: &rejected action:(CHANGE_REJECTED OR APPROVAL_REJECTED) voided:false
    charts: [source, action]
    columns: [detail.change.ticketId, detail.execution.id, detail.change.approver]
  - title: Changes with an approval
    query: *changes
    approval: {show: with, key: *key, requested: *requested, approved: *approved, rejected: *rejected}
    charts: [source, action]
    columns: [detail.change.ticketId, detail.execution.id]
  - title: Changes that customers made themselves
    description: These are not checked for an approval.
    query: action:(ATTRIBUTE_CHANGED OR STATUS_CHANGED OR DELETED) -outcome:(FAILURE OR PENDING) sourceType:CUSTOMER
