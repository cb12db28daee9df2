package ledger

import (
	"path/filepath"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/model/event"
)

func letterSigner(t testing.TB) *Signer {
	path := filepath.Join(t.TempDir(), "key")
	if _, err := GenerateKey(path, "ledger"); err != nil {
		t.Fatal(err)
	}
	signer, err := LoadSigner(path)
	if err != nil {
		t.Fatal(err)
	}
	return signer
}

func sampleLetter() *event.DeadLetter {
	return &event.DeadLetter{
		Coordinates: event.Coordinates{RecordID: uuid.UUID{1}, Topic: "commands", Partition: 2, Offset: 3},
		Kept:        event.Kept{Form: event.FormOriginal, Key: []byte("k"), Headers: []kgo.RecordHeader{{Key: "a", Value: []byte("b")}}, Value: make([]byte, 300)},
	}
}

func TestALettersSignatureCoversAllThatARetryUses(t *testing.T) {
	signer, id := letterSigner(t), uuid.New()
	signature, err := signer.SignLetter(id, sampleLetter())
	if err != nil {
		t.Fatal(err)
	}
	for name, change := range map[string]func(*event.DeadLetter){
		"":               func(d *event.DeadLetter) { d.State, d.Reason, d.Retries = event.StateRetrying, "other", 1 },
		"record id":      func(d *event.DeadLetter) { d.RecordID[0]++ },
		"topic":          func(d *event.DeadLetter) { d.Topic = "cards" },
		"partition":      func(d *event.DeadLetter) { d.Partition++ },
		"offset":         func(d *event.DeadLetter) { d.Offset++ },
		"form":           func(d *event.DeadLetter) { d.Form = event.FormProtected },
		"key":            func(d *event.DeadLetter) { d.Key = nil },
		"header's value": func(d *event.DeadLetter) { d.Headers[0].Value = nil },
		"header's bound": func(d *event.DeadLetter) { d.Headers[0] = kgo.RecordHeader{Key: "ab"} },
		"value":          func(d *event.DeadLetter) { d.Value[0]++ },
	} {
		letter := sampleLetter()
		letter.Signature = signature
		if change(letter); signer.Public.SignedLetter(id, letter) != (name == "") {
			t.Errorf("with a change of %q, the signature is valid: %t", name, name != "")
		}
		if signer.Public.SignedLetter(uuid.New(), letter) {
			t.Error("the signature is valid in another ledger")
		}
	}
}

func BenchmarkSignLetter(b *testing.B) {
	signer, letter := letterSigner(b), sampleLetter()
	for b.Loop() {
		if _, err := signer.SignLetter(uuid.Nil, letter); err != nil {
			b.Fatal(err)
		}
	}
}
