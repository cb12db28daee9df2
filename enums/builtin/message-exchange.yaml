version: 1
description: Signed requests and responses between organisations. The source sent the message, and the target received it.

sourceTypes:
  MEMBER:
    description: An organisation. The id is CLASS/CODE, since a code is unique only within its class.

targetTypes:
  MEMBER:
    description: An organisation. The id is CLASS/CODE, since a code is unique only within its class.

attributeKeys:
  MEMBER_CLASS:
    description: The kind of organisation, such as GOV or COM.
    aliases: [memberClass]
  MEMBER_CODE:
    description: The organisation's code within its class.
    aliases: [memberCode]
  SUBSYSTEM:
    description: The member's system that sent or received the message.
    aliases: [subsystemCode]

actions:
  REQUEST_SENT:
    description: A request. The query id is the sender's own, and may repeat; the request id belongs to one pair. Detail may add message.body.
    category: exchange
    severity: info
    ocsf: {class: api_activity, activity: other}
    targets: [MEMBER]
    requiredDetail: [query.id, request.id, message.signature]
    sentence: "{source} sent request {detail.request.id} to {target}"
  RESPONSE_SENT:
    description: The answer, with the request's ids. The outcome is FAILURE for a fault. Detail may add message.body.
    category: exchange
    severity: info
    ocsf: {class: api_activity, activity: other}
    targets: [MEMBER]
    requiredDetail: [query.id, request.id, message.signature]
    sentence: "{source} answered request {detail.request.id} from {target}"
