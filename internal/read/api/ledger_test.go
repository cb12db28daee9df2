package api

import (
	"encoding/json"
	"fmt"
	"testing"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/read/token"
)

func TestConsistencyProofsHoldBetweenAnyTwoCheckpoints(t *testing.T) {
	f := newFixture(t, 1000)
	get := func(path string, into any) {
		readtest.Must(t, json.Unmarshal([]byte(f.request(t, token.Viewer, 200, path)), into))
	}
	f.request(t, token.Viewer, 409, "/ledger/checkpoint")

	log := ledgertest.NewAt(t, f.Settings.Database.URL)
	var served []*ledger.Checkpoint
	for range 5 {
		log.AddBatch(1, 1)
		log.Seal()
		var newest newestCheckpoint
		get("/ledger/checkpoint", &newest)
		c, err := log.Key.Public.OpenCheckpoint(newest.Checkpoint)
		if err != nil || c.Size != newest.Size || newest.Cosigned == nil {
			t.Fatalf("got %+v, %v", newest, err)
		}
		served = append(served, c)
	}
	for i, older := range served {
		for _, newer := range served[i:] {
			path := fmt.Sprintf("/ledger/consistency?from=%d", older.Size)
			if newer != served[len(served)-1] {
				path += fmt.Sprintf("&to=%d", newer.Size)
			}
			var got consistencyProof
			if get(path, &got); got.Proof == nil || tlog.CheckTree(got.Proof, got.To, newer.Root, got.From, older.Root) != nil {
				t.Errorf("%s: %+v does not hold", path, got)
			}
		}
	}
	for query, status := range map[string]int{"from=0&to=0": 200, "": 400, "from=-1": 400, "from=x": 400, "from=2&to=1": 400, "from=6": 409, "from=1&to=6": 409} {
		f.request(t, token.Viewer, status, "/ledger/consistency?"+query)
	}
	log.Exec(`UPDATE audit.ledger SET hashes = sha256('') WHERE seq = 2`)
	f.request(t, token.Viewer, 409, "/ledger/consistency?from=3")
}
