package ledger_test

import (
	"testing"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

func TestProofsHoldOnlyForWhatIsInTheTree(t *testing.T) {
	checkSeeded(t, func(t *rapid.T) {
		var tree ledger.Tree
		var stored []tlog.Hash
		var texts []string
		var checkpoints []ledger.Checkpoint
		for id := range rapid.Int64Range(1, 40).Draw(t, "size") {
			text, _ := ledger.Statement{Batch: &ledger.Batch{ID: id}}.Text(uuid.Max)
			tree.Append(&stored, tlog.RecordHash([]byte(text)))
			texts, checkpoints = append(texts, text), append(checkpoints, ledger.Checkpoint{Ledger: uuid.Max, Size: tree.Size(), Root: tree.Root()})
		}
		hashes := tlog.HashReaderFunc(func(indexes []int64) (found []tlog.Hash, _ error) {
			for _, i := range indexes {
				found = append(found, stored[i])
			}
			return found, nil
		})
		head, i := checkpoints[len(checkpoints)-1], rapid.Int64Range(0, tree.Size()-1).Draw(t, "index")

		inclusion, _ := tlog.ProveRecord(head.Size, i, hashes)
		if s, err := head.Includes(&ledger.Proven{Text: texts[i], Index: i, Proof: inclusion}); err != nil || s.Batch.ID != i {
			t.Fatalf("got %+v, %v", s, err)
		}
		for _, forged := range []ledger.Proven{{Text: texts[i] + " ", Index: i, Proof: inclusion}, {Text: texts[i], Index: i + 1, Proof: inclusion}} {
			if _, err := head.Includes(&forged); err == nil {
				t.Fatalf("%+v was accepted", forged)
			}
		}

		older := checkpoints[i]
		consistency, _ := tlog.ProveTree(head.Size, older.Size, hashes)
		if err := head.Extends(&older, consistency); err != nil {
			t.Fatal(err)
		}
		for _, other := range []ledger.Checkpoint{
			{Size: older.Size, Root: older.Root}, {Ledger: uuid.Max, Size: older.Size}, {Ledger: uuid.Max, Size: head.Size + 1, Root: head.Root},
		} {
			if head.Extends(&other, consistency) == nil {
				t.Fatalf("the tree extends %+v", other)
			}
		}
	})
}

func TestAStatementSignatureIsForOneTextAndOneKey(t *testing.T) {
	key, other := ledgertest.NewKey(t), ledgertest.NewKey(t)
	signature, err := key.SignStatement("text")
	ledgertest.Must(t, err)
	both, err := other.Public.LoadKeys(key.Path+".pub", other.Path+".pub")
	if err != nil || len(both) != 2 || !both.SignedStatement("text", signature) {
		t.Errorf("%d keys do not verify the signature: %v", len(both), err)
	}
	if both.SignedStatement("text ", signature) || other.Public.SignedStatement("text", signature) ||
		both.SignedStatement("text", signature[:4]) || both.SignedStatement("text", nil) {
		t.Error("a signature was accepted for another text or key, or when cut short")
	}
}
