package archive

import (
	"bytes"
	"errors"
	"path/filepath"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/model/ledger"
)

func TestAStatementOfALaterVersionCannotBeChecked(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	key := filepath.Join(t.TempDir(), "key")
	_, err := ledger.GenerateKey(key, "auditsink")
	must(err)
	signer, err := ledger.LoadSigner(key)
	must(err)
	const signed = `{"version":2,"batch":{"id":1,"events":1}}`
	var tree ledger.Tree
	before := stateOf(&tree)
	tree.AppendStatement(signed)
	checkpoint, err := signer.SignCheckpoint(uuid.New(), 0, &tree)
	must(err)

	check := func(body ...line) error {
		out := newEncoder()
		must(out.write(line{Archive: &header{Version: version, Before: before, Checkpoint: checkpoint.Note}}))
		for _, l := range append(body, line{End: &trailer{After: stateOf(&tree)}}) {
			must(out.write(l))
		}
		data, err := out.finish()
		must(err)
		return (&fileVerifier{keys: signer.Public}).check(bytes.NewReader(data))
	}
	if err := check(line{Statement: new(signed)}); !errors.Is(err, ledger.ErrNewerFormat) {
		t.Errorf("stripped of its events: %v", err)
	}
	if err := check(line{Statement: new(signed)}, line{Expired: new([]byte("a later entry"))}); !errors.Is(err, ledger.ErrNewerFormat) {
		t.Errorf("with its events: %v", err)
	}
	if err := check(line{Statement: new(`{"version":3}`)}); !isCorrupt(err) {
		t.Errorf("forged: %v", err)
	}
}
