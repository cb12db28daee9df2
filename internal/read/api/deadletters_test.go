package api

import (
	"encoding/json"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/read/deadletter"
	"github.com/auditsink/auditsink/internal/read/token"
)

func TestWhatKeysChangeForDeadLetters(t *testing.T) {
	f, id := newFixture(t, 100), uuid.NewString()
	key := filepath.Join(t.TempDir(), "key")
	_, err := ledger.GenerateKey(key, "ledger")
	readtest.Must(t, err)
	keys, err := ledger.Keys(nil).LoadKeys(key + ".pub")
	readtest.Must(t, err)
	f.Exec(t, `INSERT INTO audit.dead_letters (record_id, refused_at, kafka_topic, kafka_partition, kafka_offset, reason, message, headers, value)
		VALUES ($1, now(), 'commands', 0, 0, 'bad_framing', 'junk', '[]', 'junk')`, id)
	if body := f.request(t, token.Admin, http.StatusOK, "/dead-letters/"+id); strings.Contains(body, `"signature"`) {
		t.Errorf("with no key: %s", body)
	}

	f.Settings.Ledger.TrustedKeys = []string{key + ".pub"}
	for want, signature := range map[string][]byte{"missing": nil, "unknown key": []byte("other"), "mismatch": append(keys.IDs()[0], 1)} {
		f.Exec(t, `UPDATE audit.dead_letters SET signature = $1`, signature)
		if body := f.request(t, token.Admin, http.StatusOK, "/dead-letters/"+id); !strings.Contains(body, `"signature":"`+want+`"`) {
			t.Errorf("want the signature %s: %s", want, body)
		}
	}

	f.TakeOwnEvents(t)
	f.Settings.Ledger.OperatorKeys = []string{key + ".pub"}
	if body := f.request(t, token.Admin, http.StatusForbidden, "POST /dead-letters/retry?all=true"); !strings.Contains(body, "--operator-key-file") {
		t.Errorf("the refusal does not say what to do: %s", body)
	}
	f.expectRecords(t, "REQUEST_REFUSED")
}

func TestTheRecordOfAChangeToAGroupHoldsNoValue(t *testing.T) {
	f := newFixture(t, 100)
	f.Exec(t, `INSERT INTO audit.dead_letters (record_id, refused_at, kafka_topic, kafka_partition, kafka_offset, reason, message, headers, form, value)
		SELECT gen_random_uuid(), now(), 'commands', 0, n, 'unknown_action', 'action is not in the catalogue', '[]', 'protected',
			convert_to(format('{"version":1,"command":{"service":"loans","action":"SANK_%s"}}', n / 3), 'UTF8') FROM generate_series(1, 3) n`)
	var listing deadletter.GroupListing
	readtest.Must(t, json.Unmarshal([]byte(f.request(t, token.Admin, http.StatusOK, "/dead-letters/groups?limit=1")), &listing))
	if len(listing.Groups) != 1 || listing.Groups[0].Value != "SANK_0" || listing.NextCursor == nil || listing.Total != 3 {
		t.Fatalf("listed %+v", listing)
	}
	group := "group=" + listing.Groups[0].ID
	f.request(t, token.Admin, http.StatusOK, "POST /dead-letters/retry?"+group)
	f.request(t, token.Admin, http.StatusOK, "POST /dead-letters/discard?q=service:loans")
	f.expectRecords(t, "DEAD_LETTERS_LISTED limit=1, DEAD_LETTERS_RETRIED "+group+" 2, DEAD_LETTERS_LISTED q=service:loans, DEAD_LETTERS_DISCARDED q=… 1", "filter", "count")

	f.request(t, token.Admin, http.StatusNotFound, "POST /dead-letters/retry?group="+uuid.NewString()+".00000000")
	for _, bad := range []string{"group=SANK_0", "q=%20", "q=("} {
		f.request(t, token.Admin, http.StatusBadRequest, "POST /dead-letters/discard?"+bad)
	}
	f.request(t, token.Admin, http.StatusBadRequest, "/dead-letters?cursor=abc")
}
