version: 1
description: Drops the values from before a change. Load it beside another catalogue, as in --catalog bank,no-old-values.

fields:
  drop:
    # A key with one of these words, such as change.oldValue, email_old, previous-limit or before.email.
    - word.old
    - word.previous
    - word.prev
    - word.prior
    - word.former
    - word.before
    # The same, run together in one letter case, as the keys of attributes are stored.
    - meta.old*
    - "*.oldval*"
    - "*.oldemail*"
    - "*.oldphone*"
    - "*.oldaddress*"
    - "*.oldname*"
    - "*.oldstatus*"
    - "*.previous*"
    - "*.prevval*"
    - "*.priorval*"
    - "*.former*"
    - "*.beforeval*"
    - "*.valuebefore*"
    # From and original mean an old value only here. A payment's from, validFrom and originalAmount are kept.
    - "*.change.from"
    - "*.change*.*.from"
    - "*.changedfrom"
    - "*.changed_from"
    - "*.status.from"
    - "*.statusfrom"
    - "*.status_from"
    - "*.fromstatus"
    - "*.from_status"
    - "*.fromvalue"
    - "*.from_value"
    - "*.change*.original*"
    - "*.original*value"
