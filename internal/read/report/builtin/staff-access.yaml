version: 1
name: staff-access
title: What each member of staff accessed
description: The data that each member of staff viewed or searched, and the systems and doors that they used.
supports:
  - "SOC 2, CC6.1: logical access to protected information is secured."
  - "SOC 2, CC7.2: systems are monitored for anomalies."
notes:
  - Attempts that were refused are included, and are told as failed.

sections:
  - title: Data accessed
    query: sourceType:(BANK_USER OR USER OR OPERATOR) category:(access OR management)
    charts: [source, targetType]
    groupBy: [source, targetType]
    columns: [source, attribute.CUSTOMER_ID, attribute.ROLE, service]
  - title: Logins
    query: sourceType:(BANK_USER OR USER) action:(LOGGED_IN OR AUTHENTICATION_SUCCEEDED OR AUTHENTICATION_FAILED)
    groupBy: [source, target]
    columns: [source, attribute.IP_ADDRESS]
  - title: Doors and elevators
    query: sourceType:PERSON category:passage
    groupBy: [source, target]
    columns: [source, attribute.BUILDING]
