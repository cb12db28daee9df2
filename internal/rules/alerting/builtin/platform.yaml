version: 1
description: For the catalogue platform. The rules named auditsink come with these.

rules:
  failed-authentications:
    title: Five failed logins as one user within ten minutes
    when: action:AUTHENTICATION_FAILED
    by: source
    count: 5
    within: 10m

  failed-authentications-by-address:
    title: More than five failed logins from one address within an hour
    when: action:AUTHENTICATION_FAILED
    by: IP_ADDRESS
    count: 6
    within: 1h

  self-granted-approval:
    title: Somebody granted an approval that they had asked for
    severity: critical
    when: action:APPROVAL_REQUESTED -outcome:FAILURE
    then: action:APPROVAL_GRANTED -outcome:FAILURE
    by: [source, detail.approval.id]
    within: 30d

  deployed-after-rejection:
    title: An execution was deployed after its approval was rejected
    severity: critical
    when: action:APPROVAL_REJECTED
    then: action:DEPLOYMENT_SUCCEEDED
    by: [target, detail.execution.id]
    within: 7d

  failing-deployments:
    title: Three failed deployments of one module within an hour
    when: action:DEPLOYMENT_FAILED
    by: target
    count: 3
    within: 1h

  rollback-failed:
    title: A deployment could not be undone
    severity: critical
    when: action:DEPLOYMENT_ROLLBACK_FAILED
