package trust

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/witnesstest"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

var must = ledgertest.Must

const origin = "auditsink/v1/6575d089-4900-4000-8000-000000000000/2"

// load reads a text with the words in capitals replaced by real keys and a certificate.
func load(t *testing.T, text string, encode func(string) string) (*Trust, error) {
	read := func(path string) string {
		text, err := ledger.ReadText(path)
		must(t, err)
		return strings.TrimSpace(text)
	}
	key := ledgertest.NewKey(t)
	text = strings.NewReplacer(
		"PUBLIC", read(key.Path+".pub"), "PRIVATE", read(key.Path), "ORIGIN", origin, "ROOT", read("../stamp/testdata/roots.crt"),
		"W1", witnesstest.NewFake(t, "w1", key.Public[0]).Key, "W2", witnesstest.NewFake(t, "w2", key.Public[0]).Key,
	).Replace(text)
	path := filepath.Join(t.TempDir(), "trust")
	must(t, os.WriteFile(path, []byte(encode(text)), 0o600))
	trust := new(Trust)
	return trust, trust.Load(path)
}

func asIs(text string) string { return text }

func TestATrustFileIsRead(t *testing.T) {
	const text = `
# The bank's log
auditsink-trust 1
key PUBLIC  # since 2026
key PUBLIC
origin ORIGIN
witness W1 https://w1.example.com/
	Witness	W2
ROOT
operator PUBLIC
operators-from 7
`
	for _, encode := range []func(string) string{asIs, func(text string) string {
		windows, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", " \r\n"))
		must(t, err)
		return windows
	}} {
		got, err := load(t, text, encode)
		must(t, err)
		if w := got.Witnesses; len(got.Keys) != 1 || got.Roots == nil || len(got.Operators.Keys) != 1 || got.Operators.Quorum != 1 || got.OperatorsFrom != 7 ||
			len(w.Witnesses) != 2 || w.Quorum != 2 || w.MaxAge != time.Hour || w.Origin.Origin() != origin {
			t.Errorf("got %+v and %+v", got, w)
		}
	}
	got, err := load(t, text+"witness-quorum 1\nwitness-max-age 5m", asIs)
	if err != nil || got.Witnesses.Quorum != 1 || got.Witnesses.MaxAge != 5*time.Minute {
		t.Errorf("got %+v, %v", got.Witnesses, err)
	}
}

func TestAnErrorNamesItsLine(t *testing.T) {
	const start, witnessed = "auditsink-trust 1\nkey PUBLIC\n", "auditsink-trust 1\nkey PUBLIC\norigin ORIGIN\nwitness W1\n"
	for text, want := range map[string]string{
		"":                                           ":1: a trust file begins",
		"\n\nPUBLIC":                                 ":3: a trust file begins",
		"auditsink-trust 2":                          ":1: this auditsink reads version 1",
		"auditsink-trust 1":                          `:1: no line begins with "key"`,
		start + "key PRIVATE":                        ":3: this is a private key",
		start + "key key.pub":                        ":3: this is no public key",
		start + "witnes W1":                          `:3: "witnes" is not one of`,
		start + "witness W1":                         `:3: witness needs a line that begins with "origin"`,
		start + "origin ORIGIN":                      ":3: origin needs",
		start + "origin auditsink":                   ":3: origin must be",
		start + "operators-from 3":                   ":3: operators-from needs",
		start + "operators-from 1,000":               ":3: operators-from must be",
		start + "-----BEGIN X-----\nROOT":            ":3: this certificate has no END",
		start + "-----BEGIN X-----\nkey PUBLIC":      ":3: this certificate has no END",
		witnessed + "witness W1":                     ":5: this witness has the name or the key",
		witnessed + "witness PUBLIC":                 ":5: a witness's key must be",
		witnessed + "witness xW2":                    ":5: the id in this witness's key",
		witnessed + "witness W2 ftp://secret@a":      ":5: a witness's URL must be",
		witnessed + "witness-quorum 0":               ":5: a quorum must be",
		witnessed + "witness-quorum 2":               ":5: the quorum is 2",
		witnessed + "witness-max-age 1":              ":5: witness-max-age must be",
		witnessed + "origin ORIGIN":                  ":5: origin was given on line 3",
		start + "operator PUBLIC\noperator-quorum 2": ":4: the quorum is 2",
	} {
		if _, err := load(t, text, asIs); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
