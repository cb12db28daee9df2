package enums_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/enums"
)

func loadRules(t *testing.T, fields string) (*enums.Catalog, error) {
	path := filepath.Join(t.TempDir(), "rules.yaml")
	if err := os.WriteFile(path, []byte("version: 1\nfields:\n  "+fields+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return enums.Load("bank", path)
}

func TestFieldRulesMatch(t *testing.T) {
	c, err := loadRules(t, `{drop: ["*.password", detail.previous*], encrypt: [detail.card, detail.password, source_meta.ipAddress, Message]}`)
	if err != nil {
		t.Fatal(err)
	}
	for want, paths := range map[enums.Treatment][]string{
		enums.Drop:    {"detail.password", "detail. PassWord ", "extra.users.0.password.old", "detail.a\nb.password", "detail.previousEmail", "target.targetMetaAttributes.PASSWORD"},
		enums.Encrypt: {"detail.card", "detail.CARD.number", "message", "source.sourceMetaAttributes.IP_ADDRESS", "source.sourceMetaAttributes.ip"},
		enums.Keep:    {"detail.cards", "detail.my.card", "extra.card", "detail.passwordAge", "detail.message", "target.targetMetaAttributes.IP_ADDRESS"},
	} {
		for _, path := range paths {
			if got := c.Treatment(path); got != want {
				t.Errorf("%q: treatment %d, want %d", path, got, want)
			}
		}
	}
	if bank, _ := enums.Load(); bank.Digest() == c.Digest() {
		t.Error("the digest ignores the rules")
	}
}

func TestARuleThatWouldMatchNothingIsRefused(t *testing.T) {
	for _, fields := range []string{"drop: password", "drop: details.pin", "drop: detail.", "drop: detail.a, detail.b", "drop: detail.pin?", "drop:", "encrypted: message"} {
		if _, err := loadRules(t, fields); err == nil || !strings.Contains(err.Error(), "rules.yaml:3") {
			t.Errorf("%s: %v", fields, err)
		}
	}
}
