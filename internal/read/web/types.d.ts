// The types that the JSDoc in static/ refers to. Only the type check reads this file.

/** What an element can be given as content. Lists are flattened, and null, undefined and false are skipped. */
type Child = Node | string | number | false | null | undefined | Child[];

/** An element's attributes. Those named like onclick are event listeners. */
type Attributes = { [Name in keyof HTMLElementEventMap as `on${Name}`]?: (event: HTMLElementEventMap[Name]) => void }
  & Record<string, unknown>;

/** Changes to the parameters of an address. A null or undefined value removes the parameter. */
type Changes = Record<string, string | number | boolean | string[] | null | undefined>;

type Tone = 'good' | 'warn' | 'bad' | 'plain' | 'amended';

interface Page {
  element: Child;
  show(params: URLSearchParams, reload: boolean): void;
}

interface WindowEventMap {
  route: CustomEvent<{ reload: boolean }>;
}

/** The parts of the API's answers that the viewer reads. internal/read/api/openapi.yaml defines them. */
declare namespace Api {
  type Role = 'viewer' | 'auditor' | 'admin';
  type Values = Record<string, string | null>;

  interface ErrorBody { error?: string; parameter?: string; position?: number; requestId?: string; dropped?: Dropped }
  interface Reader { name: string; role: Role; scope?: string }

  interface Event {
    eventId: string;
    source: { sourceType: string; sourceId?: string; sourceMetaAttributes: Values };
    action: string;
    target: { targetType: string; targetId?: string; targetMetaAttributes: Values };
    eventTime: string;
    detail: Values;
    service?: string;
    outcome?: string;
    resultCode?: string;
    message?: string;
    traceId?: string;
    spanId?: string;
    extra?: Values;
    escaped?: string[];
    originalEventId?: string;
    category?: string;
    severity?: string;
    ingestedAt: string;
    kafkaTopic: string;
    kafkaPartition: number;
    kafkaOffset: number;
    schemaId?: number;
    schemaGuid?: string;
    origin?: string;
    corrected?: boolean;
    redacted?: string[];
    voided?: boolean;
    sentence: string;
    decrypted?: string[];
  }
  interface EventDetail extends Event {
    proof: { status: 'unsealed' | 'sealed' | 'mismatch'; signatureChecked: boolean; checkpoint?: { size: number; signedAt: string } };
    amendments: Amendment[];
  }
  interface Amendment { eventId: string; at: string; by?: string; reason?: string; fields: string[]; voided: boolean; verified: boolean }
  interface EventPage { events: Event[]; nextCursor: string | null; warnings?: string[]; dropped?: Dropped }
  interface Dropped { before: string; months: string[]; lake: boolean; archive: boolean; message: string }

  interface Bucket { from: string; to: string; count: number }
  interface Counts { bucket: string; total: number; buckets: Bucket[] }

  interface Top { total: number; values: { value: string; count: number }[]; missing: number; encrypted: number; distinct: number }
  interface Feed { events: Event[]; nextCursor: string; caughtUp: boolean }

  interface Signature { size: number; at?: string; signatureChecked: boolean }
  interface Ledger {
    state: 'sound' | 'unsigned' | 'problem' | 'halted';
    halted: string[];
    problems: string[];
    unsealed: number;
    signing: { configured: boolean; last: Required<Signature> | null };
    stamping: { configured: boolean; last: Signature | null };
    witnessing: { configured: boolean; witnesses: { name: string; forked: boolean; last: Signature | null }[] };
  }

  interface CatalogEntry { name: string; description?: string; aliases?: string[]; category?: string; requiredDetail?: string[] }
  type Catalog = Record<'sourceTypes' | 'targetTypes' | 'attributeKeys' | 'actions', CatalogEntry[]>;

  interface Status {
    ledger: Ledger;
    lag: number | null;
    lagUnavailable?: string;
    partitions: { topic: string; partition: number; lag: number }[];
    deadLetters: LetterCount[];
  }
  interface LetterCount { reason: string; state: string; count: number }
  interface DeadLetterList { deadLetters: DeadLetter[]; counts: LetterCount[]; nextCursor: string | null; group?: LetterGroup; warnings?: string[] }
  interface LetterGroupList { groups: LetterGroup[]; totalGroups: number; nextCursor: string | null; warnings?: string[] }
  interface LetterGroup {
    id: string;
    reason: string;
    value?: string;
    message: string;
    service?: string;
    topic?: string;
    decoded: boolean;
    count: number;
    waiting: number;
    retrying: number;
    lastRefusedAt: string;
  }
  interface DeadLetter {
    recordId: string;
    topic: string;
    partition: number;
    offset: number;
    refusedAt: string;
    reason: string;
    message: string;
    state: string;
    retries: number;
    eventId?: string;
    key?: string | null;
    headers?: { key: string; value: string }[];
    value?: object | null;
    valueText?: string;
    valueBase64?: string;
    undecodable?: string;
  }
  interface Changed { count: number }

  interface AlertPage { alerts: Alert[]; nextCursor: string | null; warnings?: string[] }
  interface Alert {
    alertId: string;
    rule: string;
    kind: string;
    severity: string;
    title: string;
    firedAt: string;
    firstEventTime: string;
    lastEventTime: string;
    count: number;
    by?: string[];
    verified: boolean;
    eventIds: string[];
    events: Event[];
    missingEventIds: string[];
    acknowledged: boolean;
    acknowledgement?: Acknowledgement;
  }
  interface Acknowledgement { at: string; by?: string; note?: string; pending: boolean; verified: boolean }
}

declare namespace Api {
  interface Reader { expiresAt?: string }
}
