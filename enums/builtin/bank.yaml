version: 1
description: What customers, staff and systems do to a bank's customers and products.

sourceTypes:
  CUSTOMER:
    description: A customer, acting for themselves.
  BANK_USER:
    description: A member of the bank's staff.
    aliases: [EMPLOYEE]
  SYSTEM:
    description: A job or service, acting on its own.
    needsId: false

targetTypes:
  CUSTOMER:
    description: A customer's profile.
  ACCOUNT:
    description: A current, savings or deposit account.
  CARD:
    description: A payment card. The id is the bank's own, never the card number.
  LOAN:
    description: A loan or an application for one.
  TRANSACTION:
    description: A payment or transfer.
  SYSTEM:
    description: An application, or the bank as a whole.
    needsId: false

attributeKeys:
  CUSTOMER_ID:
    description: The customer to whom the entity belongs.
    aliases: [customerId]
  ACCOUNT_ID:
    description: The account to which the entity belongs.
    aliases: [accountId]
  IP_ADDRESS:
    description: The address from which the request came.
    aliases: [ipAddress, IP]
    indexed: true
  DEVICE_ID:
    description: The device from which the request came.
    aliases: [deviceId]
    indexed: true
  USER_AGENT:
    description: The browser or app that sent the request.
    aliases: [userAgent]
  ROLE:
    description: The role in which the source acted.

actions:
  CREATED:
    description: The target came into being.
    category: lifecycle
    severity: info
    ocsf: {class: entity_management, activity: create}
    sentence: "{source} created {target}"
  ATTRIBUTE_CHANGED:
    description: Something about the target changed. Detail holds the new value and the ticket, not the old value.
    category: change
    severity: info
    ocsf: {class: entity_management, activity: update}
    sentence: "{source} changed {target}"
  STATUS_CHANGED:
    description: The target moved to another status, such as blocked or closed.
    category: lifecycle
    severity: info
    ocsf: {class: entity_management, activity: update}
    sentence: "{source} changed the status of {target}"
  DELETED:
    description: The target was removed.
    category: lifecycle
    severity: warning
    ocsf: {class: entity_management, activity: delete}
    sentence: "{source} deleted {target}"
  VIEWED:
    description: The target's data was shown.
    category: access
    severity: info
    ocsf: {class: entity_management, activity: read}
    sentence: "{source} viewed {target}"
  SEARCHED:
    description: A search was run in the target, or found it.
    category: access
    severity: info
    ocsf: {class: entity_management, activity: read}
    sentence: "{source} searched {target}"
  COMMUNICATED:
    description: A message, letter or call to the target or about it.
    category: communication
    severity: info
    ocsf: {class: entity_management, activity: other}
    sentence: "{source} communicated about {target}"
  LOGGED_IN:
    description: An attempt to log in. The outcome says whether it succeeded.
    aliases: [LOGIN]
    category: authentication
    severity: info
    ocsf: {class: authentication, activity: logon}
    targets: [CUSTOMER, SYSTEM]
    sentence: "{source} logged in to {target}"
  LOGGED_OUT:
    description: A session ended.
    aliases: [LOGOUT]
    category: authentication
    severity: info
    ocsf: {class: authentication, activity: logoff}
    targets: [CUSTOMER, SYSTEM]
    sentence: "{source} logged out of {target}"
  CHANGE_REQUESTED:
    description: A change now waits for approval. The ticket ties it to the decision.
    category: approval
    severity: info
    ocsf: {class: entity_management, activity: other}
    requiredDetail: [change.ticketId]
    sentence: "{source} requested change {detail.change.ticketId} to {target}"
  CHANGE_APPROVED:
    description: A pending change was approved.
    category: approval
    severity: info
    ocsf: {class: entity_management, activity: other}
    requiredDetail: [change.ticketId]
    sentence: "{source} approved change {detail.change.ticketId} to {target}"
  CHANGE_REJECTED:
    description: A pending change was rejected.
    category: approval
    severity: warning
    ocsf: {class: entity_management, activity: other}
    requiredDetail: [change.ticketId]
    sentence: "{source} rejected change {detail.change.ticketId} to {target}"

# The first sentence whose values an event has is used, and else the action's own. A part in brackets is optional.
actionsByTarget:
  ATTRIBUTE_CHANGED:
    "*":
      sentences:
        - "{sourceId} changed the {detail.change.attribute} of {target} to {detail.change.newValue} because of ticket {detail.change.ticketId}"
        - "{source} changed the {detail.change.attribute} of {target}[ to {detail.change.newValue}][ because of ticket {detail.change.ticketId}]"
        - "{source} changed a value of {target} to {detail.change.newValue}[ because of ticket {detail.change.ticketId}]"
        - "{source} changed {target} because of ticket {detail.change.ticketId}"
  STATUS_CHANGED:
    "*":
      sentences:
        - "{source} changed the status of {target} to {detail.status.new}[ because of ticket {detail.change.ticketId}]"
        - "{source} changed the status of {target} to {detail.status}[ because of ticket {detail.change.ticketId}]"
        - "{source} changed the status of {target}[ to {detail.change.newValue}][ because of ticket {detail.change.ticketId}]"
