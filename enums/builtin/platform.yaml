version: 1
description: Deployments, their approvals, logins and configuration on a software platform.

sourceTypes:
  USER:
    description: A person with a login.
  SYSTEM:
    description: A job or service, acting on its own.
    needsId: false

targetTypes:
  MODULE:
    description: A piece of software that is deployed as one.
  SETTING:
    description: A configuration value. The id is its key.
  SYSTEM:
    description: An application, or the platform as a whole.
    needsId: false

attributeKeys:
  IP_ADDRESS:
    description: The address from which the request came.
    aliases: [ipAddress, IP]
    indexed: true
  USER_AGENT:
    description: The browser or app that sent the request.
    aliases: [userAgent]
  ROLE:
    description: The role in which the source acted.

actions:
  DEPLOYMENT_STARTED:
    description: An execution began. Detail may add deployment.strategy and nodes.total.
    category: deployment
    severity: info
    ocsf: {class: application_lifecycle, activity: other}
    targets: [MODULE]
    requiredDetail: [execution.id, deployment.version, deployment.environment]
    sentence: "{source} began to deploy {target} {detail.deployment.version} to {detail.deployment.environment}"
  DEPLOYMENT_STAGE_REPORTED:
    description: A stage reached a status. Detail may add nodes.total, nodes.succeeded, nodes.failed and duration.ms.
    category: deployment
    severity: info
    ocsf: {class: application_lifecycle, activity: other}
    targets: [MODULE]
    requiredDetail: [execution.id, stage.name, stage.status]
    sentence: "Stage {detail.stage.name} in execution {detail.execution.id} of {target}: {detail.stage.status}"
  DEPLOYMENT_SUCCEEDED:
    description: An execution ended well. Detail may add the node counts and duration.ms.
    category: deployment
    severity: info
    ocsf: {class: application_lifecycle, activity: install}
    targets: [MODULE]
    requiredDetail: [execution.id, deployment.version, deployment.environment]
    sentence: "{source} deployed {target} {detail.deployment.version} to {detail.deployment.environment}"
  DEPLOYMENT_FAILED:
    description: An execution ended in an error. Detail may add the node counts and duration.ms.
    category: deployment
    severity: error
    ocsf: {class: application_lifecycle, activity: install}
    targets: [MODULE]
    requiredDetail: [execution.id, deployment.version, deployment.environment, error.message]
    sentence: "{source} failed to deploy {target} {detail.deployment.version} to {detail.deployment.environment}: {detail.error.message}"
  DEPLOYMENT_ROLLED_BACK:
    description: An execution was undone. The version is the one that was withdrawn.
    category: deployment
    severity: warning
    ocsf: {class: application_lifecycle, activity: update}
    targets: [MODULE]
    requiredDetail: [execution.id, deployment.version, deployment.environment]
    sentence: "{source} withdrew {target} {detail.deployment.version} from {detail.deployment.environment}"
  DEPLOYMENT_ROLLBACK_FAILED:
    description: An execution could not be undone, so its nodes may run different versions.
    category: deployment
    severity: critical
    ocsf: {class: application_lifecycle, activity: update}
    targets: [MODULE]
    requiredDetail: [execution.id, deployment.version, deployment.environment, error.message]
    sentence: "{source} failed to withdraw {target} {detail.deployment.version} from {detail.deployment.environment}: {detail.error.message}"
  APPROVAL_REQUESTED:
    description: An approval is pending. The source is the requester. Detail may list approval.approvers.0, .1 and so on.
    category: approval
    severity: info
    ocsf: {class: entity_management, activity: other}
    targets: [MODULE, SETTING]
    requiredDetail: [execution.id, approval.id, approval.deadline]
    sentence: "{source} asked for approval of execution {detail.execution.id} of {target} by {detail.approval.deadline}"
  APPROVAL_GRANTED:
    description: The source, as the decider, approved. Detail may add approval.reason.
    category: approval
    severity: info
    ocsf: {class: entity_management, activity: other}
    targets: [MODULE, SETTING]
    requiredDetail: [execution.id, approval.id]
    sentence: "{source} approved execution {detail.execution.id} of {target}"
  APPROVAL_REJECTED:
    description: The source, as the decider, refused.
    category: approval
    severity: warning
    ocsf: {class: entity_management, activity: other}
    targets: [MODULE, SETTING]
    requiredDetail: [execution.id, approval.id, approval.reason]
    sentence: "{source} rejected execution {detail.execution.id} of {target}: {detail.approval.reason}"
  APPROVAL_EXPIRED:
    description: The deadline passed with no decision.
    category: approval
    severity: warning
    ocsf: {class: entity_management, activity: other}
    targets: [MODULE, SETTING]
    requiredDetail: [execution.id, approval.id]
    sentence: "Nobody decided on execution {detail.execution.id} of {target} in time"
  AUTHENTICATION_SUCCEEDED:
    description: A login. Give the source an IP_ADDRESS and a USER_AGENT.
    category: authentication
    severity: info
    ocsf: {class: authentication, activity: logon}
    targets: [SYSTEM]
    requiredDetail: [auth.method]
    sentence: "{source} logged in to {target} by {detail.auth.method}"
  AUTHENTICATION_FAILED:
    description: A login was refused. The source is whoever the caller claimed to be.
    category: authentication
    severity: warning
    ocsf: {class: authentication, activity: logon}
    targets: [SYSTEM]
    requiredDetail: [auth.method, auth.failureReason]
    sentence: "{source} failed to log in to {target}: {detail.auth.failureReason}"
  CONFIGURATION_CHANGED:
    description: A setting got a new value; never log a secret one. Detail may add change.reason and change.approver.
    category: configuration
    severity: warning
    ocsf: {class: entity_management, activity: update}
    targets: [SETTING]
    requiredDetail: [change.newValue]
    sentence: "{source} set {target} to {detail.change.newValue}"
