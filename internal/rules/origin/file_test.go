package origin

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAnErrorNamesItsLineAndCause(t *testing.T) {
	dir := t.TempDir()
	if _, err := GenerateKey(filepath.Join(dir, "key")); err != nil {
		t.Fatal(err)
	}
	const start = "version: 1\nservices:\n"
	for text, want := range map[string]string{
		"":                                    ":1: the file is empty",
		"version: 2\nservices: {a: {}}":       ":1: this auditsink reads",
		start:                                 ":2: services has no value",
		start + "  z\xfcrich: {}":             ":3: text that is not UTF-8",
		start + "  a:\n":                      ":3: expected",
		start + "\ta: {}":                     "line 3",
		start + "  a: {topic: in}":            ":3: unknown key",
		start + "  a: {topics: out}":          ":3: topic \"out\" is not among",
		start + "  a: {topics: []}":           ":3: the list is empty",
		start + "  a: {keys: key}":            ":3: a key of a: not exactly one Ed25519 public key",
		start + "  a: {signatures: required}": ":3: a has no keys",
		start + "  AuditSink: {}":             ":3: the name AuditSink is reserved",
		start + "  a: {}\n  A: {}":            ":4: A is listed twice",
		start + "  a: {}\nunlisted: no":       ":4: expected accept or refuse",
		start + "  a: {}\n---\nunlisted: no":  "more after the first",
		start + "  a: {topics: [in, in]}":     ":3: topic \"in\" is bound twice",
		start + "  a: {keys: key.pub}\n  b: {keys: key.pub}": ":4: this key is already one of a",
	} {
		path := filepath.Join(dir, "producers.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(path, []string{"in"}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
