version: 1
description: Who went through a building's doors and elevators, and what its devices and operators did.

sourceTypes:
  PERSON:
    description: Someone who holds a credential.
  UNIDENTIFIED:
    description: Someone whose credential matched nobody.
    needsId: false
  OPERATOR:
    description: A person or program that calls the management API.
  DEVICE:
    description: A reader or controller, reporting by itself.

targetTypes:
  DOOR:
    description: A door or gate.
  ELEVATOR:
    description: An elevator.
    aliases: [LIFT]
  DEVICE:
    description: A reader or controller.
  API:
    description: A management API.

attributeKeys:
  DEVICE_ID:
    description: The device from which the request came.
    aliases: [deviceId]
  BUILDING:
    description: The building in which the target is.
  FLOOR:
    description: The floor on which the target is.
  DISPLAY_NAME:
    description: What people call the source or the target, in any language.
    aliases: [displayName]
  IP_ADDRESS:
    description: The address from which the request came.
    aliases: [ipAddress, IP]

actions:
  AUTHENTICATED:
    description: A credential was shown, by qr, nfc or face. The outcome says whether it was accepted; on failure resultCode holds the error code, and detail error.type. Detail may add direction (in or out) and device.time, by the device's own clock.
    category: authentication
    severity: info
    ocsf: {class: authentication, activity: logon}
    targets: [DOOR, ELEVATOR]
    requiredDetail: [request.id, auth.method]
    sentence: "{source} asked to pass {target} by {detail.auth.method}"
  PASSED_THROUGH:
    description: Someone went through. The request id and the target's DEVICE_ID are those of the authentication.
    category: passage
    severity: info
    ocsf: {class: authentication, activity: other}
    targets: [DOOR, ELEVATOR]
    requiredDetail: [request.id]
    sentence: "{source} passed through {target}"
  ANTI_PASSBACK_VIOLATED:
    description: A credential was used twice in one direction. Detail may add request.id.
    category: passage
    severity: warning
    ocsf: {class: authentication, activity: other}
    targets: [DOOR, ELEVATOR]
    requiredDetail: [direction]
    sentence: "{source} broke the anti-passback rule at {target}, going {detail.direction}"
  API_CALLED:
    description: A call to the management API. Detail may add http.parameters.NAME and http.body.
    category: management
    severity: info
    ocsf: {class: api_activity, activity: other}
    targets: [API]
    requiredDetail: [http.method, http.path, http.status]
    sentence: "{source} called {detail.http.method} {detail.http.path} and got {detail.http.status}"
  CONDITION_DETECTED:
    description: A door or device event began, such as a door held open. The level is the device's own.
    category: equipment
    severity: warning
    ocsf: {class: entity_management, activity: other}
    targets: [DOOR, ELEVATOR, DEVICE]
    requiredDetail: [event.code, event.level]
    sentence: "{source} detected {detail.event.code} at {target}"
  CONDITION_RESOLVED:
    description: A door or device event ended.
    category: equipment
    severity: info
    ocsf: {class: entity_management, activity: other}
    targets: [DOOR, ELEVATOR, DEVICE]
    requiredDetail: [event.code, event.level]
    sentence: "{source} reported {detail.event.code} at {target} as resolved"
