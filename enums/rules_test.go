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

func TestOldValuesAreDroppedInAnySpelling(t *testing.T) {
	c, err := enums.Load("bank", "no-old-values")
	if err != nil {
		t.Fatal(err)
	}
	for want, keys := range map[enums.Treatment]string{
		enums.Drop: `change.oldValue change.old_value change.old-value change.OLDVALUE change.OLD_VALUE OLDValue oldvalue old old.email oldEmail emailOld
			emailOLD email_old customerOldEmail old2 status.old change.previousValue previousemail prevEmail prev_value priorLimit formerName before
			before.address.city balanceBefore changes.0.before change.from changes.0.from changedFrom status.from fromStatus from_value change.original originalValue`,
		enums.Keep: `change.newValue change.attribute change.ticketId after status status.new threshold thresholdValue household cardHolder goldCard folder
			oldest priority preview fraudPrevention transformer payment.from fromAccount originalAmount origin change.validFrom exchange.from`,
	} {
		for key := range strings.FieldsSeq(keys) {
			for _, prefix := range []string{"detail.", "extra.", "target.targetMetaAttributes."} {
				// The case of an attribute's key is lost, and with it where its first word ends.
				if got := c.Treatment(prefix + key); got != want && prefix+key != "target.targetMetaAttributes.oldest" {
					t.Errorf("%s%s: treatment %d, want %d", prefix, key, got, want)
				}
			}
		}
	}
	if words, _ := loadRules(t, "drop: [word.detail, word.meta, word.message]"); words.Treatment("detail.x") != enums.Keep ||
		words.Treatment("source.sourceMetaAttributes.X") != enums.Keep || words.Treatment("message") != enums.Keep {
		t.Error("a rule on a word went by the name of the map")
	}
}

func TestARuleThatWouldMatchNothingIsRefused(t *testing.T) {
	for _, fields := range []string{"drop: password", "drop: details.pin", "drop: detail.", "drop: detail.a, detail.b", "drop: detail.pin?", "drop:", "drop: word.", "drop: word.old*", "encrypted: message"} {
		if _, err := loadRules(t, fields); err == nil || !strings.Contains(err.Error(), "rules.yaml:3") {
			t.Errorf("%s: %v", fields, err)
		}
	}
}
