version: 1
description: A public body's use of its records. Each event gives the service, a return code as resultCode and its text as message; detail may hold a note.

# Services name operations of their own. This opens the actions of every catalogue that is loaded with this one.
open: [actions]

sourceTypes:
  USER:
    description: A person with a login.
  SYSTEM:
    description: A job or service, acting on its own.
    needsId: false

targetTypes:
  RECORD:
    description: An object in a register. The id is its UUID or URN.
  REGISTER:
    description: A whole collection of records, as when it is searched.

attributeKeys:
  ROLE:
    description: The role in which the source acted.
  CLASS:
    description: The class of the service's data to which the object belongs.
  OBJECT_TYPE:
    description: The kind of object within its class.
    aliases: [objectType]

actions:
  SEARCH:
    description: Records were searched for.
    category: access
    severity: info
    ocsf: {class: entity_management, activity: read}
    sentence: "{source} searched {target}"
  READ:
    description: A record was asked for. The outcome says whether it was shown.
    category: access
    severity: info
    ocsf: {class: entity_management, activity: read}
    sentence: "{source} read {target}"
  UPDATE:
    description: A record was changed.
    category: change
    severity: info
    ocsf: {class: entity_management, activity: update}
    sentence: "{source} updated {target}"
  DELETE:
    description: A record was removed.
    category: lifecycle
    severity: warning
    ocsf: {class: entity_management, activity: delete}
    sentence: "{source} deleted {target}"
  DEACTIVATE:
    description: A record was kept, but taken out of use.
    category: lifecycle
    severity: info
    ocsf: {class: entity_management, activity: disable}
    sentence: "{source} deactivated {target}"
