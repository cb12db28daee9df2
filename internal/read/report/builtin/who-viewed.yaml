version: 1
name: who-viewed
title: Who viewed this person's records
description: Everybody who viewed or searched the person's records, or what is recorded as theirs. It names them, so it is for a reviewer and not for the person.
supports:
  - "HIPAA, 45 CFR 164.312(b): activity in systems with health information is recorded and examined."
  - "HIPAA, 45 CFR 164.308(a)(1)(ii)(D): records of activity, such as access reports, are reviewed."
notes:
  - Attempts that were refused are included, and are told as failed. An event is missing if it has the person's id only in its detail, or only encrypted.
parameters:
  person: The person or the record, as TYPE/ID, such as CUSTOMER/cust-42.

sections:
  - title: Viewed by others
    query: entity:$person category:access -(sourceType:$person.type sourceId:$person.id)
    charts: [source, targetType]
    groupBy: [source, attribute.ROLE]
    columns: [source, attribute.ROLE, attribute.IP_ADDRESS, service]
  - title: Viewed under the person's own login
    query: entity:$person category:access sourceType:$person.type sourceId:$person.id
    columns: [attribute.IP_ADDRESS, service]
  - title: Searches of the audit log for the person
    source: searches
    groupBy: [source]
    columns: [source, detail.filter]
