version: 1
name: authentication-failures
title: Authentication failures
description: Each login or credential that was refused, by whom it claimed to be and where it came from.
supports:
  - "SOC 2, CC6.1: logical access to protected information is secured."
  - "SOC 2, CC7.2: systems are monitored for anomalies."

sections:
  - title: Failed attempts
    query: category:authentication (outcome:FAILURE OR action:AUTHENTICATION_FAILED)
    charts: [source, attribute.IP_ADDRESS, target, resultCode]
    columns: [attribute.IP_ADDRESS, attribute.DEVICE_ID, resultCode, service]
