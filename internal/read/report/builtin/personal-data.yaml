version: 1
name: personal-data
title: What our audit log holds about you
description: >-
  We keep a log of what is done in our systems, and by whom. These are its entries about you: what you did, and what was done
  to your records or to things that are recorded as yours.
supports:
  - "GDPR, Article 15(3): a copy of the personal data that is being processed."
  - "GDPR, Article 15(4): that copy must not harm the rights of others."
notes:
  - Other people are not named. [withheld] stands for a value that may be about somebody else. Ask us if you think that it is about you.
  - "[redacted] stands for a value that we have erased, and [encrypted] for one that we hold and could not open for this copy."
  - >-
    This covers the audit log only, not our other systems. An entry is missing if it has your id only in its details, or only in encrypted form.
    If you read or run this log yourself, the records of that are not included.
parameters:
  person: The person, as TYPE/ID, such as CUSTOMER/cust-42.
handout:
  impersonal: [SYSTEM, MODULE, SETTING, DOOR, ELEVATOR, DEVICE, REGISTER]

sections:
  - title: Entries about you
    query: entity:$person own:false
    charts: [action, source]
    columns: [values]
  - title: Times that this log was searched for you
    source: searches
  - title: Rejected messages that may mention you
    description: >-
      A message that fails our checks is set aside, and does not become an entry. These have your id somewhere in them, perhaps as a
      part of another. They are not shown, since they can be about other people. One that is compressed or encrypted is not counted.
    source: deadLetters
