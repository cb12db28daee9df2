package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/schemas"
)

const summaryVersion = 1

// summaryDomain keeps a signature on a summary from passing for one on a statement.
const summaryDomain = "auditsink own event\n"

// Summary is what an operator or an instance signs of an own event. It holds no reason and no
// filter, only their hash, so that the ledger can keep it for good.
type Summary struct {
	Version    int       `json:"version"`
	Ledger     uuid.UUID `json:"ledger"`
	Event      uuid.UUID `json:"event"`
	Time       time.Time `json:"time"`
	Action     string    `json:"action"`
	SourceType string    `json:"sourceType"`
	SourceID   string    `json:"sourceId"`
	TargetID   string    `json:"targetId,omitempty"`
	// Terms are the entries of detail that the event's kind lists.
	Terms map[string]string `json:"terms,omitempty"`
	// Content is the OwnHash of the event.
	Content tlog.Hash `json:"content"`
	// Amend is the Hash of the amend statement that the order leads to, if any.
	Amend *tlog.Hash `json:"amend,omitempty"`
}

// Summarise returns the summary of a request that has an own event.
func Summarise(ledger uuid.UUID, r *event.Request) (*Summary, error) {
	e := r.Event
	id, err := uuid.Parse(e.EventID)
	if err != nil {
		return nil, fmt.Errorf("eventId: %w", err)
	}
	s := &Summary{
		Version: summaryVersion, Ledger: ledger, Event: id, Time: e.EventTime.UTC(), Action: e.Action,
		SourceType: e.Source.Type, SourceID: e.Source.ID, TargetID: e.Target.ID, Terms: map[string]string{}, Content: OwnHash(e),
	}
	kind, _ := event.KindOf(e.Action)
	for _, key := range kind.Terms {
		if value, found := e.Detail.Get(key); found {
			s.Terms[key] = value
		}
	}
	if r.Redaction != nil {
		order := new(event.Order)
		if err := json.Unmarshal([]byte(r.Redaction.Order), order); err != nil {
			return nil, fmt.Errorf("redaction: %w", err)
		}
		if order.Event != uuid.Nil {
			s.Amend = new(AmendOf(order).Hash())
		}
	}
	return s, nil
}

// OwnHash covers what an own event says beyond the members of its summary. It leaves out the two
// attributes that are added after the event is signed.
func OwnHash(e *schemas.AuditEventV1) tlog.Hash {
	var buf []byte
	for _, s := range [...]string{e.EventID, e.Target.Type, e.Outcome, e.ResultCode, e.Severity} {
		buf = appendText(buf, s)
	}
	buf = binary.BigEndian.AppendUint32(buf, uint32(len(e.Escaped)))
	for _, path := range e.Escaped {
		buf = appendText(buf, path)
	}
	for f := range (&event.Event{AuditEventV1: *e}).Fields {
		if f.Prefix == event.Prefixes[0] && (f.Key == event.DatabaseRoleKey || f.Key == event.VerificationKey) {
			continue
		}
		commitment := commit([SaltSize]byte{}, f)
		buf = append(appendPath(buf, f), commitment[:]...)
	}
	return sha256.Sum256(buf)
}

// Text returns the text that is signed.
func (s *Summary) Text() string {
	text, _ := json.Marshal(s) // a time that was read from JSON always encodes
	return string(text)
}

// Order is the statement of an own event whose kind is an order.
type Order struct {
	// Summary is the text that was signed.
	Summary string `json:"summary"`
	// Signatures are the operators'. Without any, the summary names an operator who is not verified.
	Signatures [][]byte `json:"signatures,omitempty"`
}

// Open reads the order's summary. It checks no signature.
func (o *Order) Open() (*Summary, error) {
	s := new(Summary)
	if err := json.Unmarshal([]byte(o.Summary), s); err != nil {
		return nil, fmt.Errorf("it is malformed: %w", err)
	}
	if s.Version != summaryVersion {
		return nil, ErrNewerFormat
	}
	return s, nil
}

// SignSummary returns the key's four-byte id and its signature on a summary's text.
func (s *Signer) SignSummary(text string) ([]byte, error) { return s.sign(summaryDomain + text) }

// Name returns the name that the key was made with.
func (s *Signer) Name() string { return s.signer.Name() }

// Signers returns the names of the keys that signed a summary's text, each once. Two keys of one
// name are one operator's.
func (k Keys) Signers(text string, signatures [][]byte) (names []string) {
	for _, signature := range signatures {
		if key := k.signer(summaryDomain+text, signature); key != nil && !slices.Contains(names, key.Name()) {
			names = append(names, key.Name())
		}
	}
	return names
}

// Operators are the people whose signatures make an order valid. The zero value asks for none.
type Operators struct {
	Keys Keys
	// Quorum is how many of them must sign a guarded order.
	Quorum int
}

// LoadOperators reads the operators' public keys. With no path, no signature is asked for.
func LoadOperators(paths []string, quorum int) (Operators, error) {
	keys, err := Keys(nil).LoadKeys(paths...)
	if err != nil {
		return Operators{}, err
	}
	return NewOperators(keys, quorum)
}

// NewOperators refuses keys with which one person could pass for two, or too few for the quorum.
func NewOperators(keys Keys, quorum int) (Operators, error) {
	if len(keys) == 0 {
		return Operators{}, nil
	}
	names := map[string]bool{}
	for i, key := range keys {
		if twin := keys[:i].Shared(Keys{key}); twin != "" {
			return Operators{}, fmt.Errorf("the operators %s and %s have the same key", twin, key.Name())
		}
		names[key.Name()] = true
	}
	if len(names) < quorum {
		return Operators{}, errors.New("--operator-signatures 2 needs the keys of two operators, each made with its own `keygen --name`")
	}
	return Operators{keys, max(quorum, 1)}, nil
}

// Check returns the operators who signed a summary. It returns none unless the operator whom the
// summary names is one of them, and an error if a guarded order has too few.
func (o Operators) Check(s *Summary, text string, signatures [][]byte) (names []string, err error) {
	if names = o.Keys.Signers(text, signatures); s.SourceType != event.OperatorType || !slices.Contains(names, s.SourceID) {
		names = nil
	}
	if kind, _ := event.KindOf(s.Action); kind.Guarded && len(names) < o.Quorum {
		return names, fmt.Errorf("it has %d of the %d operators' signatures that it needs", len(names), o.Quorum)
	}
	return names, nil
}
