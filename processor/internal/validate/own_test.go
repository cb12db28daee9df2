package validate

import (
	"encoding/base64"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unique"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/topics"
)

func TestOperatorKeysThatOnePersonCouldSatisfyAreRefused(t *testing.T) {
	folder := t.TempDir()
	key := func(file, name string) string {
		path := filepath.Join(folder, file)
		if _, err := ledger.GenerateKey(path, name); err != nil {
			t.Fatal(err)
		}
		return path + ".pub"
	}
	instance, alice, alicesOther, bob := key("i", "auditsink"), key("a", "alice"), key("a2", "alice"), key("b", "bob")
	// A key's name is only a label, which its holder can change.
	renamed := func(path string) string {
		line, _ := os.ReadFile(path)
		material, _ := base64.StdEncoding.DecodeString(strings.SplitN(strings.TrimSpace(string(line)), "+", 3)[2])
		twin, err := note.NewEd25519VerifierKey("eve", material[1:])
		if err := errors.Join(err, os.WriteFile(path+".twin", []byte(twin), 0o600)); err != nil {
			t.Fatal(err)
		}
		return path + ".twin"
	}
	for _, c := range []struct {
		keys   []string
		quorum int
		want   string
	}{
		{nil, 1, ""},
		{[]string{alice, alicesOther, bob}, 2, ""},
		{nil, 2, "needs --operator-keys"},
		{[]string{alice, alicesOther}, 2, "keys of two operators"},
		{[]string{alice, renamed(alice)}, 2, "alice and eve have the same key"},
		{[]string{alice, renamed(instance)}, 1, "eve is also a key of the ledger"},
	} {
		_, err := LoadTrust(config.Ledger{SigningKeyFile: strings.TrimSuffix(instance, ".pub"), OperatorKeys: c.keys, OperatorQuorum: c.quorum})
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%d of %v: got %v, want %q", c.quorum, c.keys, err, c.want)
		}
	}
}

func TestARefillStoresAnOrderOfTheFirstReleaseWithNoMarkAndNoStatement(t *testing.T) {
	own := event.Own(event.Operator("olga"), "HOLD_RELEASED", "LEGAL_HOLD", "1", nil)
	val := New(Dependencies{Trust: Trust{Operators: ledger.Operators{Quorum: 1}}}, new(topics.Output))
	val.published = &published{
		events:        []uint64{digest(own, false)},
		verifications: map[ownPlace]unique.Handle[string]{{0, 7}: unique.Make("")},
	}
	v := &event.Verdict{At: event.Coordinates{Offset: 7}}
	if err := val.own(v, &event.Request{Event: own}); err != nil || len(v.Event.Source.Meta) > 0 || v.Summary != "" {
		t.Errorf("got %+v, %v", v, err)
	}
}
