package api

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/ledger"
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
